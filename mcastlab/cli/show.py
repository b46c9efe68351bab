"""`mcastlab status` and `mcastlab show`."""

import importlib
from typing import Annotated

import typer

from agents.bier.messages import BITSTRING_LENGTH, Header
from mcastlab.cli.options import LabName
from mcastlab.cli.output import JsonFlag, print_json, print_table, say
from mcastlab.lab.api import Lab
from topologies.errors import InputError

# Each takes the lab, a node's name or None, and whether to print JSON.
SUBJECTS = {
    "groups": "show:groups",
    "bift": "show:bift",
    "hosts": "show:hosts",
    "labels": "show_labels:labels",
    "spectrum": "show_spectrum:spectrum",
}


def status(json: JsonFlag = False, lab: LabName = None) -> None:
    """The lab's scheme, processes, links and counts."""
    state = Lab.attach(lab).status()
    if json:
        print_json(state)
        return
    cut = [f"{link['a']}-{link['b']}" for link in state["links"] if not link["up"]]
    summary = state["controller"]
    rows = [
        ("Topology", state["topology"]),
        ("Scheme", state["scheme"]),
        ("Datapath", state["datapath"]),
        ("Controller process", state["controller_pid"]),
        ("Agent processes", state["agent_pids"]),
        ("Links down", cut),
        ("Logs", state["logs"]),
    ]
    if summary:
        known = {key: summary[key] for key in ("switches", "links", "hosts", "groups")}
        for key, number in (known | summary["counts"]).items():
            rows.append((key.replace("_", " ").capitalize(), number))
    print_table("", ("Lab", state["lab"]), rows)
    if not summary:
        say("The controller does not answer; try mcastlab restart controller.")


def show(
    subject: Annotated[str, typer.Argument(metavar="|".join(SUBJECTS))],
    node: Annotated[str | None, typer.Argument(metavar="[NODE]")] = None,
    json: JsonFlag = False,
    lab: LabName = None,
) -> None:
    """Print the lab's tables, for every node or for one."""
    if subject not in SUBJECTS:
        raise InputError(f"cannot show {subject!r}; choose one of {', '.join(SUBJECTS)}")
    running = Lab.attach(lab)
    name = None if node is None else running.node_name(node)
    module, _, function = SUBJECTS[subject].partition(":")
    getattr(importlib.import_module(f"mcastlab.cli.{module}"), function)(running, name, json)


def groups(lab: Lab, node: str | None, json: bool) -> None:
    known = [
        group
        for group in lab.groups()
        if node is None or any(part["node"] == node for part in group["members"] + group["streams"])
    ]
    if json:
        print_json({"groups": known})
        return
    if not known:
        say("No group has members or traffic.")
    members = [
        (
            group["group"],
            member["node"],
            member["port"],
            _sources(member["mode"], member["sources"]),
        )
        for group in known
        for member in group["members"]
    ]
    streams = [
        (group["group"], stream["source"], stream["node"], stream["egress"], stream.get("summary"))
        for group in known
        for stream in group["streams"]
    ]
    if members:
        print_table("Members", ("Group", "Node", "Port", "Sources"), members)
    if streams:
        print_table("Streams", ("Group", "Source", "Ingress", "Egress", "Carried as"), streams)
    for group in known:
        if group.get("waiting"):
            say(f"{group['group']}: {group['waiting']}.")
        for stream in group["streams"]:
            if stream.get("blocked"):
                say(f"{group['group']} from {stream['node']} is blocked: {stream['blocked']}.")


def _sources(mode: str, sources: list[str]) -> str:
    if mode == "include":
        return ", ".join(sources)
    return f"all but {', '.join(sources)}" if sources else "all"


def bift(lab: Lab, node: str | None, json: bool) -> None:
    state = lab.scheme_state()
    tables, unprotected = state.get("bift"), state.get("unprotected")
    if tables is None:
        raise InputError(f"scheme {lab.scheme} has no BIFT; start a lab with --scheme bier")
    bfr_ids = {name: known["bfr_id"] for name, known in lab.nodes().items()}
    names = {bfr_id: name for name, bfr_id in bfr_ids.items()}
    described = [
        {
            "node": name,
            "bfr_id": bfr_ids[name],
            "entries": [
                {
                    "set": set_id,
                    "fbm": fbm,
                    "neighbour": names.get(neighbour),
                    "port": port,
                    "reaches": [names.get(bfr_id) for bfr_id in Header(set_id, fbm).bfr_ids()],
                }
                for set_id, fbm, neighbour, port in entries
            ],
        }
        for name, entries in tables.items()
        if node in (None, name) and name in bfr_ids
    ]
    if json:
        print_json({"bifts": described, "unprotected": unprotected})
        return
    width = min(BITSTRING_LENGTH, max(names, default=1))
    for table in described:
        print_table(
            f"BIFT of {table['node']} (BFR-id {table['bfr_id']})",
            ("Set", "F-BM", "Neighbour", "Port", "Reaches"),
            [
                (e["set"], f"{e['fbm']:0{width}b}", e["neighbour"], e["port"], e["reaches"])
                for e in table["entries"]
            ],
        )
    if unprotected is not None:
        links = ", ".join(f"{link['a']}-{link['b']}" for link in unprotected)
        say(f"Links with no detour: {links or 'none'}.")


def hosts(lab: Lab, node: str | None, json: bool) -> None:
    chosen = [
        {"name": host.name, "node": host.node, "port": host.port, "ip": host.ip, "mac": host.mac}
        for host in lab.client.wiring.hosts
        if node is None or lab.node_name(host.node) == node
    ]
    if json:
        print_json({"hosts": chosen})
    else:
        print_table("", ("Host", "Node", "Port", "IP", "MAC"), [list(h.values()) for h in chosen])
