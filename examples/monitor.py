"""An ordinary Ryu app that logs switches, joins, leaves and trees.

ryu-manager controller.app examples/monitor.py
"""

from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls

from controller import events


class Monitor(app_manager.RyuApp):
    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_came(self, event):
        self.logger.info("monitor: switch %x is here", event.msg.datapath_id)

    @set_ev_cls(events.EventJoin)
    def joined(self, event):
        self.logger.info("monitor: %s port %d joins %s", event.node, event.port, event.group)

    @set_ev_cls(events.EventLeave)
    def left(self, event):
        self.logger.info("monitor: %s port %d leaves %s", event.node, event.port, event.group)

    @set_ev_cls(events.EventTree)
    def tree_changed(self, event):
        egress = ", ".join(event.egress) or "nobody else"
        self.logger.info("monitor: %s goes from %s to %s", event.group, event.node, egress)

    @set_ev_cls(events.EventTreeRemoved)
    def tree_removed(self, event):
        self.logger.info("monitor: %s from %s has ended", event.group, event.node)
