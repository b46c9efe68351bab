from agents.switch import rules as r
from agents.switch.frames import MPLS
from agents.switch.pipeline import DELIVER, SCHEME_TABLES
from controller.schemes.base import Scheme


class IngressReplication(Scheme):
    label_table = SCHEME_TABLES[0]

    def network_changed(self, now):
        for dpid in self.network.switches:
            ways = {to: (r.Output(s.port),) for to, s in self.network.routing.leaving(dpid).items()}
            ways[dpid] = (r.PopLabel(), r.Goto(DELIVER))
            flows = [
                r.Flow(
                    self.label_table, 1, r.match(eth_type=MPLS, mpls_label=to), (r.DecTtl(), *way)
                )
                for to, way in ways.items()
            ]
            self.network.state(dpid, "labels", flows)

    def carry(self, stream, egress, now):
        actions = [r.PushLabel(), r.SetTtl()]
        for to in sorted(egress):
            actions += [r.SetField("mpls_label", to), r.Resubmit(self.label_table)]
        return tuple(actions)
