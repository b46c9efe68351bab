"""Mininet's switches, hosts and links as a topology, from a custom file or from MiniEdit."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from topologies._builder import Draft, some
from topologies.errors import InputError
from topologies.model import Topology

_TC_TIME = re.compile(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*(?:([mu]?s)(?:ecs?)?)?")
_MS_PER = {"s": 1e3, "ms": 1.0, "us": 1e-3, None: 1e-3}  # tc takes a bare number as microseconds
_TIMES = {"delay": "delay_ms", "jitter": "jitter_ms"}
_AMOUNTS = {"bw": "bandwidth_mbps", "loss": "loss_percent", "max_queue_size": "queue_packets"}
_WIRING = ("node1", "node2", "port1", "port2", "cls", "key", "use_htb")


class Network:
    def __init__(self, source: str) -> None:
        self._draft = Draft(source)
        self._switches: dict[str, tuple[object, tuple[float, float] | None]] = {}
        self._hosts: dict[str, None] = {}
        self._attached: dict[str, str] = {}
        self._dropped: dict[str, dict[str, None]] = {}

    def note(self, what: str, items: Iterable[str]) -> None:
        self._dropped.setdefault(what, {}).update(dict.fromkeys(items))

    def add_switch(
        self, name: str, dpid: object, position: tuple[float, float] | None = None
    ) -> None:
        if name in self._switches:
            raise InputError(f"{self._draft.source}: two switches are called {name}; rename one")
        self._switches[name] = dpid, position

    def add_host(self, name: str, options: Collection[str]) -> None:
        self._hosts[name] = None
        self.note("a lab sets up its own hosts, so ignored the host options", options)

    def add_link(self, a: str, b: str, options: Mapping[str, Any]) -> None:
        """Call it after adding every switch and host."""
        stated = {k: v for k, v in options.items() if v not in (None, "", {}) and k not in _WIRING}
        host, switch = (b, a) if a in self._switches else (a, b)
        where = f"{self._draft.source}, link {a}-{b}"
        if unknown := [
            end for end in (a, b) if end not in self._switches and end not in self._hosts
        ]:
            raise InputError(f"{where}: {unknown[0]!r} is neither a switch nor a host; add it")
        if host in self._switches:
            self._draft.add_link(a, b, where, self._shaping(stated, where))
            self.note("ignored the link options", (k for k in stated if k not in _TIMES | _AMOUNTS))
        elif switch in self._switches and host not in self._attached:
            self._attached[host] = switch
            self.note(
                "a host's link is always ideal, so ignored the options of",
                [f"{a}-{b} ({', '.join(stated)})"] if stated else [],
            )
        else:
            self.note(
                "a host joins one switch and no other host, so dropped the links", [f"{a}-{b}"]
            )

    def _shaping(self, options: Mapping[str, Any], where: str) -> dict[str, object]:
        values = {
            ours: options[key]
            for key, ours in _AMOUNTS.items()
            if options.get(key) not in (None, 0, "0")
        }
        for key, ours in _TIMES.items():
            if key not in options:
                continue
            if not (found := _TC_TIME.fullmatch(str(options[key]).strip().lower()[:100])):
                raise InputError(f"{where}: {key} is {options[key]!r}; write it as '5ms'")
            values[ours] = round(float(found[1]) * _MS_PER[found[2]], 9)
            if found[2] is None and values[ours]:
                self.note(
                    "read times without a unit as microseconds, as tc does:", [f"{key}={found[1]}"]
                )
        return values

    def _dpid(self, name: str, stated: object) -> int | None:
        """As Mininet chooses: the stated hexadecimal digits, else the first number in the name."""
        if not stated:
            return int(digits[0]) if (digits := re.search(r"[0-9]{1,19}", name)) else None
        try:
            return int(str(stated).replace(":", "")[:100], 16)
        except ValueError:
            raise InputError(
                f"{self._draft.source}: switch {name} has dpid {stated!r}; use hexadecimal digits"
            ) from None

    def finish(self) -> Topology:
        draft = self._draft
        if not self._switches:
            raise InputError(f"{draft.source} has no switches; add at least one")
        hosts = Counter(self._attached.values())
        self.note(
            "dropped hosts that are on no switch:",
            (h for h in self._hosts if h not in self._attached),
        )
        taken = {0}
        for name, (stated, position) in self._switches.items():
            dpid = self._dpid(name, stated)
            if dpid in taken:
                dpid = None
                self.note("chose new dpids in place of zero or repeated ones, for", [name])
            elif dpid:
                taken.add(dpid)
            values = {"hosts": hosts[name], "dpid": dpid, "position": position}
            draft.add_node(name, f"{draft.source}, switch {name}", values)
        draft.notes += [f"{what} {some(items)}" for what, items in self._dropped.items() if items]
        draft.drop_self_loops()
        return draft.finish()
