"""The least that a controller can do for a join: one flow-mod for each IGMPv3 report."""

from typing import Any

from agents.switch.frames import IPV4, ip_text
from agents.switch.framework import App, handler, ofp, ofp_event, parser

DELIVERY_TABLE = 1
_KIND, _GROUP = 46, slice(50, 54)  # of the first record, behind a router alert
_JOIN = 4


class BaselineApp(App):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    @handler.set_ev_cls(  # type: ignore[untyped-decorator]
        ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER
    )
    def report(self, event: Any) -> None:
        message = event.msg
        if len(message.data) < _GROUP.stop or message.data[_KIND] != _JOIN:
            return
        group = ip_text(int.from_bytes(message.data[_GROUP]))
        actions = [parser.OFPActionOutput(message.match["in_port"])]
        message.datapath.send_msg(
            parser.OFPFlowMod(
                message.datapath,
                table_id=DELIVERY_TABLE,
                match=parser.OFPMatch(eth_type=IPV4, ipv4_dst=group),
                instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)],
            )
        )
