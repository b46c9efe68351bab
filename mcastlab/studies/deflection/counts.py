"""What a simulator counts."""

from enum import IntEnum


class Count(IntEnum):
    """Positions in the list of totals that `run` returns. Delays are sums, in slots."""

    OFFERED = 0
    ADMITTED = 1
    DELIVERED = 2  # one for each receiver that a packet reaches
    DELAY = 3
    COMPLETED = 4  # packets that have reached their last receiver
    COMPLETION_DELAY = 5
    DEFLECTED = 6  # times that a packet was forced off the tree
    BRANCH_TRIED = 7  # times that a transit packet needed duplicating
    BRANCH_DEFLECTED = 8
    UNICAST_OFFERED = 9
    UNICAST_ADMITTED = 10
    UNICAST_DELIVERED = 11
    UNICAST_DELAY = 12
    CHANNEL_SLOTS = 13  # one for each slot that a channel carries a packet
