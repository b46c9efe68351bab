"""The real controller and its hosted agents, on model switches and hosts, in virtual time."""

import heapq
import itertools
import random
from collections import Counter
from functools import partial
from ipaddress import IPv4Address

from agents.switch import frames
from agents.switch import messages as m
from agents.switch.filters import EVERYBODY, NOBODY
from controller.core import Controller
from controller.membership import messages as igmp
from controller.settings import Settings
from tests.support import packets
from tests.support.flow_model import ModelSwitch
from topologies.model import Link, Node, Topology
from topologies.wiring import wire

KINDS = igmp.RecordKind


def random_topology(rng, nodes, extra_links=None, hosts=1):
    """Connected, with loops, parallel links and uneven weights."""
    names = [f"n{number}" for number in range(nodes)]
    pairs = [(name, rng.choice(names[:place])) for place, name in enumerate(names) if place]
    extra = rng.randint(0, nodes) if extra_links is None else extra_links
    pairs += [rng.sample(names, 2) for _ in range(extra if nodes > 1 else 0)]
    rng.shuffle(names)
    links = tuple(Link(a, b, weight=float(rng.randint(1, 3))) for a, b in pairs)
    return Topology("random", tuple(Node(name, name, hosts=hosts) for name in names), links)


class ModelHost:
    def __init__(self, wired, transmit):
        self.node, self.port = wired.node, wired.port
        self.ip, self.mac = int(IPv4Address(wired.ip)), int(wired.mac.replace(":", ""), 16)
        self.filters = {}
        self.inbox = []  # every frame but queries and probes
        self.transmit = transmit

    def set_filter(self, group, wanted):
        self.filters[group] = wanted
        self._report(group, KINDS.TO_EXCLUDE if wanted.exclude else KINDS.TO_INCLUDE)

    def receive(self, frame):
        ethernet = frames.parse_ethernet(frame)
        if ethernet.ethertype == frames.IPV4 and ethernet.payload[9] == frames.IGMP:
            query = igmp.parse(frames.parse_ipv4(ethernet.payload).payload)
            assert isinstance(query, igmp.Query), "a report reached another host"
            for group, wanted in self.filters.items():
                if wanted != NOBODY and query.group in (0, group):
                    self._report(group, KINDS.IS_EXCLUDE if wanted.exclude else KINDS.IS_INCLUDE)
        elif ethernet.ethertype != frames.LLDP:
            self.inbox.append(frame)

    def _report(self, group, kind):
        record = igmp.Record(kind, group, self.filters[group].sources)
        self.transmit(packets.report(self.mac, self.ip, record))


class Fabric:
    """Each link and control connection keeps its order, and has its own seeded delay."""

    def __init__(self, topology, scheme="bier", options=None, seed=0, configured=True):
        self.topology = topology
        self.settings = Settings(topology if configured else None, scheme, options or {})
        self.now = 0.0
        self.commands = []  # (node, command), all that were sent
        self.link_copies = Counter()  # (from, to): data frames
        self.controller = None
        self.switches, self.hosts = {}, {}
        self._rng = random.Random(seed)
        self._queue, self._order, self._numbers = [], itertools.count(), itertools.count()
        self._delays, self._far_ends, self._down, self._silent = {}, {}, set(), set()
        self._offline, self._expiry_at = set(), 1.0
        self._names = {dpid: name for name, dpid in topology.dpids.items()}
        wiring = wire(topology)
        for name in topology.index:
            self.switches[name] = ModelSwitch(
                partial(self._transmit, name),
                partial(self._tell, name),
                lambda port, name=name: (name, port) not in self._down,
            )
        for link, (a_port, b_port) in zip(topology.links, wiring.link_ports, strict=True):
            self._far_ends[link.a, a_port] = (link.b, b_port)
            self._far_ends[link.b, b_port] = (link.a, a_port)
        for wired in wiring.hosts:
            key = wired.name if wired.node in self.hosts else wired.node
            self.hosts[key] = ModelHost(wired, partial(self._from_host, key))
            self._far_ends[wired.node, wired.port] = self.hosts[key]
        self.start_controller()
        self.link_copies.clear()  # the first queries went to every port

    def start_controller(self):
        self.controller = Controller(self.settings, self._rng.randbytes(16))
        for name in self.switches.keys() - self._offline:
            self.connect(name)
        self.settle()

    def kill_controller(self):
        self.controller = None

    def connect(self, name):
        self._offline.discard(name)
        ports = tuple(self._port(end) for end in self._far_ends if end[0] == name)
        self._tell(name, m.Connected(name, ports))

    def disconnect(self, name):
        self._tell(name, m.Disconnected())
        self._offline.add(name)

    def set_link(self, a, b, up, index=None, silently=False):
        """With `silently`, frames vanish although both ports stay up."""
        ends = [
            (end, far)
            for end, far in self._far_ends.items()
            if end[0] == a and isinstance(far, tuple) and far[0] == b
        ]
        for end in itertools.chain(*(ends if index is None else [ends[index]])):
            broken = self._silent if silently else self._down
            broken.discard(end) if up else broken.add(end)
            if not silently:
                self._tell(end[0], m.PortChanged(self._port(end)))

    def move_host(self, key, other):
        """Swap two hosts' cables, without any port going down."""
        a, b = self.hosts[key], self.hosts[other]
        a.node, a.port, b.node, b.port = b.node, b.port, a.node, a.port
        self._far_ends[a.node, a.port], self._far_ends[b.node, b.port] = a, b

    def join(self, key, group=packets.GROUP, wanted=EVERYBODY):
        self.hosts[key].set_filter(group, wanted)
        self.run(0.05)

    def leave(self, key, group=packets.GROUP):
        self.hosts[key].set_filter(group, NOBODY)
        self.run(0.5)

    def emit(self, key, group=packets.GROUP):
        """Send one packet without waiting; the result is for `copies`."""
        host = self.hosts[key]
        frame = packets.udp(host.mac, host.ip, group, next(self._numbers).to_bytes(8))
        host.transmit(frame)
        return frame

    def copies(self, frame):
        """How many unaltered copies of a frame each host has had, its source address aside."""
        counts = {
            key: sum(got[:6] == frame[:6] and got[12:] == frame[12:] for got in host.inbox)
            for key, host in self.hosts.items()
        }
        return {key: count for key, count in counts.items() if count}

    def send(self, key, group=packets.GROUP, wait_s=0.5):
        frame = self.emit(key, group)
        self.run(wait_s)
        return self.copies(frame)

    def contents(self):
        return {name: switch.contents() for name, switch in self.switches.items()}

    def settle(self):
        for _ in range(300):
            self.run(0.1)
            if self.controller.settled:
                return
        raise AssertionError("the controller does not settle")

    def run(self, seconds):
        end = self.now + seconds
        for _ in range(2_000_000):
            timer = self.controller.deadline if self.controller else end + 1
            moment = min(timer, self._expiry_at, self._queue[0][0] if self._queue else timer)
            if moment > end:
                self.now = end
                return
            self.now = max(self.now, moment)
            if self._queue and self._queue[0][0] <= self.now:
                heapq.heappop(self._queue)[2]()
            elif self._expiry_at <= self.now:
                self._expiry_at += 1
                for name in self.switches:
                    self._switch(name).expire()
            else:
                self._flush()
        raise AssertionError("events never end")

    def _switch(self, name):
        self.switches[name].now = self.now
        return self.switches[name]

    def _port(self, end):
        return m.Port(end[1], f"eth{end[1]}", end[1], end not in self._down)

    def _later(self, path, action):
        delay = self._delays.get(path) or self._delays.setdefault(
            path, self._rng.uniform(1e-4, 1e-3)
        )
        heapq.heappush(self._queue, (self.now + delay, next(self._order), action))

    def _from_host(self, key, frame):
        host = self.hosts[key]
        self._later(key, lambda: self._switch(host.node).receive(host.port, frame))

    def _transmit(self, name, port, frame):
        end = (name, port)
        far = self._far_ends[end]
        if isinstance(far, ModelHost):
            self._later(end, partial(far.receive, frame))
        elif end not in self._down and end not in self._silent:
            if int.from_bytes(frame[12:14]) not in (frames.LLDP, frames.AGENT_MESSAGE):
                self.link_copies[name, far[0]] += 1
            self._later(end, lambda: self._switch(far[0]).receive(far[1], frame))

    def _tell(self, name, event):
        def arrive(controller=self.controller):
            if controller is self.controller:
                controller.handle(self.topology.dpids[name], event, self.now)
                self._flush()

        if self.controller and name not in self._offline:
            self._later(("up", name), arrive)

    def _flush(self):
        for dpid, commands in self.controller.flush(self.now):
            name = self._names[dpid]
            for command in commands if name not in self._offline else ():
                self.commands.append((name, command))
                self._later(("down", name), lambda n=name, c=command: self._switch(n).command(c))
