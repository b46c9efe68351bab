"""Random numbers that depend on where they are used, not on the order of use.

The model works node by node and the kernel round by round. Both name a draw by its slot, stage
and place, so they see the same numbers and can be compared packet for packet.
"""

_MASK = 2**64 - 1
_GOLDEN = 0x9E3779B97F4A7C15


def splitmix(state: int, step: int) -> int:
    """Output number `step` of the SplitMix64 generator that starts from `state`."""
    value = (state + step * _GOLDEN) & _MASK
    value = ((value ^ value >> 30) * 0xBF58476D1CE4E5B9) & _MASK
    value = ((value ^ value >> 27) * 0x94D049BB133111EB) & _MASK
    return value ^ value >> 31


def draw(seed: int, slot: int, stage: int, place: int) -> int:
    """64 random bits. Stage 0 is a node's new packet, and stage r + 1 a channel's round r."""
    return splitmix(splitmix(seed, slot), stage << 32 | place)
