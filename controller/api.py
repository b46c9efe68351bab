"""The control API and the agents' channel, on one Unix socket."""

import itertools
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, TypeAlias

from agents import channel
from agents.switch import framework
from agents.switch._app_support import Outbox
from agents.switch.adapter import SwitchApp
from agents.switch.filters import SourceFilter
from agents.view import View
from controller import reports
from controller.core import Controller
from topologies.errors import InputError

AGENT_TIMEOUT_S = 5.0
Reply: TypeAlias = Callable[[Any], None]


@dataclass
class RemoteAgent:
    dpid: int
    outbox: Outbox

    def set_view(self, view: View, now: float) -> None:
        self.outbox.send({"dpid": self.dpid, "view": view.to_json()})

    def set_members(
        self, members: dict[int, SourceFilter], now: float, *, complete: bool = False
    ) -> None:
        rows = channel.members_to_json(members)
        self.outbox.send({"dpid": self.dpid, "members": rows, "complete": complete})


class Api:
    """Sockets are read in green threads; every request runs in the app's event loop."""

    def __init__(self, app: SwitchApp, controller: Controller, path: Path) -> None:
        self._app = app
        self._controller = controller
        self._listener = channel.listen(path)
        self._questions: dict[int, Reply] = {}
        self._numbers = itertools.count()

    def serve(self) -> None:
        while True:
            framework.hub.spawn(self._converse, channel.Channel(self._listener.accept()[0]))

    def _converse(self, peer: channel.Channel) -> None:
        outbox = Outbox(peer)
        attached: dict[int, RemoteAgent] = {}
        for request in peer:
            self._app.call(partial(self._request, request, outbox, attached))
        outbox.close()

        def detach() -> None:
            for dpid, agent in attached.items():
                self._controller.roster.detach(dpid, agent, time.monotonic())

        self._app.call(detach)

    def _request(
        self, request: Mapping[str, Any], outbox: Outbox, attached: dict[int, RemoteAgent]
    ) -> None:
        controller = self._controller

        def reply(result: Any) -> None:
            outbox.send({"result": result})

        try:
            match request:
                case {"op": "attach", "dpid": int(dpid)}:
                    attached[dpid] = RemoteAgent(dpid, outbox)
                    controller.roster.attach(dpid, attached[dpid], time.monotonic())
                case {"op": "detach", "dpid": int(dpid)}:
                    if agent := attached.pop(dpid, None):
                        controller.roster.detach(dpid, agent, time.monotonic())
                case {"op": "answer", "question": int(number), "report": report}:
                    self._answer(number, report)
                case {"op": "summary"}:
                    own = {"pid": os.getpid(), "framework": framework.NAME}
                    reply(reports.summary(controller) | own | {"errors": self._app.errors})
                case {"op": "network"}:
                    reply(reports.network(controller))
                case {"op": "groups", "group": str(group)}:
                    reply(reports.groups(controller, [int(IPv4Address(group))]))
                case {"op": "groups"}:
                    reply(reports.groups(controller))
                case {"op": "scheme"}:
                    reply(reports.scheme(controller))
                case {"op": "bit_rate", "group": str(group), "gbps": int(gbps) | float(gbps)}:
                    controller.scheme.set_bit_rate(int(IPv4Address(group)), float(gbps))
                    reply(None)
                case {"op": "agents"}:
                    self._gather(reply, bool(request.get("brief")))
                case {"op": "sync"}:
                    network = controller.network
                    network.when_in_force(network.switches, lambda: self._gather(reply, True))
                case _:
                    raise InputError(f"unknown request {request.get('op')!r}")
        except ValueError as error:
            outbox.send(channel.refusal(InputError(error)))

    def _gather(self, reply: Reply, brief: bool) -> None:
        """Each node's agent reports once its rules are in force; a missing one is null."""
        roster = self._controller.roster
        names = {dpid: switch.name for dpid, switch in self._controller.network.switches.items()}
        gathered: dict[str, Any] = {}
        numbers = []

        def take(name: str, report: Any) -> None:
            gathered[name] = report
            if len(gathered) == len(names):
                reply(gathered)

        for dpid, name in names.items():
            number = next(self._numbers)
            numbers.append(number)
            self._questions[number] = partial(take, name)
            agent = roster.agent(dpid)
            if isinstance(agent, RemoteAgent):
                agent.outbox.send({"dpid": dpid, "question": number, "brief": brief})
            elif dpid in roster.hosted:
                roster.hosted[dpid].report_when_in_force(partial(self._answer, number), brief)
            else:
                self._answer(number, None)

        def give_up() -> None:
            for number in numbers:
                self._answer(number, None)

        if names:
            framework.hub.spawn_after(AGENT_TIMEOUT_S, self._app.call, give_up)
        else:
            reply(gathered)

    def _answer(self, number: int, report: Any) -> None:
        if take := self._questions.pop(number, None):
            take(report)
