"""`mcastlab show labels`: the tables and message counts that the agents report."""

from collections.abc import Mapping
from typing import Any

from agents import _requests as to_controller
from mcastlab.cli.output import print_json, print_table, say, warn
from mcastlab.lab.api import Lab
from topologies.errors import InputError, RunError

_NOT_FACTS = ("node", "tables", "messages", "ready", "busy", "setup_ms")


def labels(lab: Lab, node: str | None, json: bool) -> None:
    described = named_reports(lab, node)
    if json:
        print_json({"scheme": lab.scheme, "nodes": described})
        return
    for report in described:
        _print(report)


def named_reports(lab: Lab, node: str | None = None) -> list[dict[str, Any]]:
    """The reports of all agents or of one, with nodes and neighbours by name."""
    reports = lab.agents()
    if not any(report is None or "tables" in report for report in reports.values()):
        raise InputError(
            f"scheme {lab.scheme} has no label tables; start a lab with --scheme dense or lsp"
        )
    network = lab.client.ask(to_controller.Network())
    names = {known["bfr_id"]: known["name"] for known in network["nodes"]}
    described, silent = [], []
    for name in names.values() if node is None else [node]:
        report = reports.get(name)
        if report and "tables" in report:
            described.append({"node": name, **_named(report, names, _neighbours(network, name))})
        else:
            silent.append(name)
    if silent:
        problem = f"no answer from the agent of {', '.join(silent)}; try mcastlab restart agents"
        if not described:
            raise RunError(problem)
        warn(problem)
    return described


def _neighbours(network: Mapping[str, Any], name: str) -> dict[int, str]:
    return {
        link[f"{near}_port"]: link[far]
        for link in network["links"]
        for near, far in ("ab", "ba")
        if link[near] == name
    }


def _named(value: Any, nodes: Mapping[int, str], ports: Mapping[int, str]) -> Any:
    """The value, with names in place of its node addresses and port numbers."""
    match value:
        case {"node": int(address)} if len(value) == 1:
            return nodes.get(address, f"node {address}")
        case {"port": int(number)} if len(value) == 1:
            return ports.get(number, f"port {number}")
        case dict():
            return {key: _named(part, nodes, ports) for key, part in value.items()}
        case list():
            return [_named(part, nodes, ports) for part in value]
    return value


def _print(report: Mapping[str, Any]) -> None:
    name = report["node"]
    for title, rows in report["tables"].items():
        if rows:
            keys = list(dict.fromkeys(key for row in rows for key in row))
            print_table(f"{title} of {name}", keys, [list(map(row.get, keys)) for row in rows])
        else:
            say(f"{title} of {name} is empty.\n")
    sent, received = (report.get("messages", {}).get(way, {}) for way in ("sent", "received"))
    counts = [(kind, sent.get(kind, 0), received.get(kind, 0)) for kind in sent | received]
    print_table(f"Messages of {name}", ("kind", "sent", "received"), sorted(counts))
    facts = [(key, value) for key, value in report.items() if key not in _NOT_FACTS]
    print_table(f"Agent of {name}", ("fact", "value"), facts)
