"""The rules that sort packets by port and kind, and the limits on what a host may cause."""

from collections.abc import Iterator
from dataclasses import dataclass

from agents.switch import addresses, frames
from agents.switch import pipeline as p
from agents.switch.rules import Actions, Flow, Goto, Meter, Metered, Punt, Rule, SetField, match

CONTROLLER_MAC = 0x026D_63FF_FFFF
PACKET_INS_PER_S = 1000  # for each host port, once for control packets and once for data
PACKET_IN_BURST = 2000
_VLAN_TAGGED = (0x1000, 0x1000)
_UNICAST_MAC = (0, frames.GROUP_BIT)
_CONTROL, _DATA = 0, 1  # register 0 picks the meter
_PUNT_CONTROL: Actions = (Goto(p.PUNT),)
_PUNT_DATA: Actions = (SetField("reg0", _DATA), Goto(p.PUNT))


def switch_rules(label_table: int, carries_broadcast: bool) -> Iterator[Rule]:
    """What every switch holds. From a host, all but untagged IPv4, ARP and probes is dropped."""
    ip = frames.IPV4
    for table in (p.ADMIT, p.TRUNK):
        yield Flow(table, 50, match(eth_type=ip, ip_proto=frames.IGMP), _PUNT_CONTROL)
        yield Flow(table, 50, match(eth_type=frames.ARP), _PUNT_CONTROL)
        # What the controller relays can reach a cable that it has not yet discovered.
        yield Flow(table, 60, match(eth_src=CONTROLLER_MAC), ())
        yield Flow(table, 70, match(eth_type=frames.LLDP), _PUNT_CONTROL)
        yield Flow(table, 0, (), ())

    yield Flow(p.ADMIT, 80, match(vlan_vid=_VLAN_TAGGED), ())
    for family in addresses.FAMILIES:
        to_groups = match(eth_type=family.ethertype, **{family.destination_field: family.groups})
        yield Flow(p.ADMIT, 40, to_groups, (Goto(p.INGRESS),))
    if carries_broadcast:
        to_all = addresses.stream_match(None, frames.BROADCAST_IP)
        yield Flow(p.ADMIT, 40, to_all, (Goto(p.INGRESS),))
    yield Flow(p.ADMIT, 30, match(eth_type=ip, eth_dst=_UNICAST_MAC), (Goto(p.HOSTS),))
    yield Flow(p.ADMIT, 20, match(eth_type=ip), _PUNT_DATA)

    for ethertype in (frames.MPLS, frames.MPLS_UPSTREAM):
        yield Flow(p.TRUNK, 40, match(eth_type=ethertype), (Goto(label_table),))
    yield Flow(p.TRUNK, 40, match(eth_type=frames.AGENT_MESSAGE), (Goto(p.MESSAGES),))
    yield Flow(p.TRUNK, 30, match(eth_type=ip, eth_dst=_UNICAST_MAC), (Goto(p.UNICAST),))
    yield Flow(p.TRUNK, 20, match(eth_type=ip), (Goto(p.ROUTED),))

    for table in (p.HOSTS, p.INGRESS, p.UNICAST):
        yield Flow(table, 0, (), _PUNT_DATA)
    yield Flow(p.PUNT, 0, (), (Goto(p.UNMETERED),))
    yield Flow(p.UNMETERED, 0, (), (Punt(),))
    yield from addresses.UNLABEL_FLOWS


def port_rules(port: int, is_trunk: bool) -> Iterator[Rule]:
    if is_trunk:
        yield Flow(p.ADMIT, 100, match(in_port=port), (Goto(p.TRUNK),))
        return
    for kind in (_CONTROL, _DATA):
        meter = Meter(2 * port + kind, PACKET_INS_PER_S, PACKET_IN_BURST)
        yield meter
        yield Flow(p.PUNT, 1, match(in_port=port, reg0=kind), (Metered(meter.id), Punt()))


@dataclass
class Allowance:
    """A token bucket, for work that one packet-in can multiply."""

    per_s: float
    burst: float
    spent: float = 0.0
    updated: float = 0.0

    def take(self, amount: float, now: float) -> bool:
        self.spent = max(0.0, self.spent - (now - self.updated) * self.per_s)
        self.updated = now
        if self.spent + amount > self.burst:
            return False
        self.spent += amount
        return True
