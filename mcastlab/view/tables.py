"""A node's tables, as rows for the page."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from agents.bier.messages import BITSTRING_LENGTH, Header
from agents.switch import pipeline as p
from mcastlab.lab.api import Lab
from mcastlab.trace.survey import Survey
from mcastlab.view.picture import PATIENCE_S

MAX_ROWS = 500
_PLUMBING = (p.ADMIT, p.TRUNK, p.HOSTS, p.UNICAST, p.NOTES, p.MESSAGES, p.PUNT)
_FLOW = re.compile(r"table=(\d+), n_packets=(\d+),.*? ((?:\S*[^,\s])?) ?actions=(.*)")
_GROUP = re.compile(r"group_id=(\d+),type=(\w+),?(.*)")
_DEFAULT_PRIORITY = 0x8000

Table = dict[str, Any]


def of_node(lab: Lab, node: str) -> dict[str, Any]:
    name = lab.topology.node(node).name
    flows = sorted(flow_rows(lab.ofctl(name, "dump-flows")), key=lambda row: (row[0], -row[1]))
    columns = ("Table", "Priority", "Match", "Actions", "Packets")
    groups = _GROUP.findall(lab.ofctl(name, "dump-groups"))
    survey = Survey(lab, PATIENCE_S)
    tables = [
        *_scheme_tables(survey, name),
        _table("Multicast flows", columns, (row for row in flows if row[0] not in _PLUMBING)),
        _table("OpenFlow groups", ("Group", "Type", "Buckets"), groups),
        _table("Other flows", columns, (row for row in flows if row[0] in _PLUMBING)),
    ]
    if below := lab.client.cabled.nodes[len(lab.topology.nodes) :]:
        dump = lab.ofctl(below[lab.topology.index[name]].name, "dump-flows")
        tables.insert(-1, _table("Flows of the optical bridge", columns, flow_rows(dump)))
    return {"node": name, "bfr_id": survey.bfr_ids[name], "tables": tables}


def flow_rows(dump: str) -> Iterator[tuple[int, int, str, str, int]]:
    """From what ovs-ofctl dump-flows prints."""
    for table, packets, fields, actions in _FLOW.findall(dump):
        words = [word for word in fields.split(",") if word and word != "send_flow_rem"]
        stated = words.pop(0)[9:] if fields.startswith("priority=") else _DEFAULT_PRIORITY
        shown = re.sub(r"note:[0-9a-f.]+,(?=.)", "", actions)  # an agent's notes to itself
        yield int(table), int(stated), ",".join(words) or "any", shown, int(packets)


def _scheme_tables(survey: Survey, node: str) -> Iterator[Table]:
    names = {bfr_id: name for name, bfr_id in survey.bfr_ids.items()}
    if node in survey.bifts:
        width = min(BITSTRING_LENGTH, max(names))
        rows = (
            (
                set_id,
                f"{fbm:0{width}b}",
                names.get(via),
                [*map(names.get, Header(set_id, fbm).bfr_ids())],
            )
            for set_id, fbm, via, _ in survey.bifts[node]
        )
        yield _table("BIFT", ("Set", "F-BM", "Neighbour", "Reaches"), rows)
        return
    ends = survey.facts("", "").far_ends
    known = {
        "node": names,
        "port": {port: far.node for (at, port), far in ends.items() if at == node},
    }

    def named(cell: Any) -> Any:
        """An agent knows its neighbours only as {"port": N}, and other nodes as {"node": N}."""
        if isinstance(cell, dict):
            return [known.get(key, {}).get(value, f"{key} {value}") for key, value in cell.items()]
        return [*map(named, cell)] if isinstance(cell, list) else cell

    for title, entries in (survey.agents.get(node) or {}).get("tables", {}).items():
        keys = [*{key: None for entry in entries for key in entry}]
        headings = [*map(heading, keys)]
        yield _table(
            title, headings, ([named(entry.get(key)) for key in keys] for entry in entries)
        )


def heading(key: str) -> str:
    words = key.replace("_", " ").capitalize()
    return re.sub(r"(?i)\b(fec|ip)\b", lambda found: found[0].upper(), words)


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    every = list(rows)
    return {"title": title, "columns": columns, "rows": every[:MAX_ROWS], "total": len(every)}
