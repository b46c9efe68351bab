"""A node's branches as the paper's tables, for `show labels`."""

from collections.abc import Iterable, Iterator
from typing import Any

from agents.lsp.branch import Branch
from agents.lsp.messages import FIRST_LABEL
from agents.switch.frames import ip_text

NONE = -1  # as in the paper's Tables 1 to 3
Row = dict[str, Any]


def describe(branches: Iterable[Branch], optical: bool) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {"MRT": [], "MFC": [], "LIB": [], "PFT": []}
    for branch in sorted(branches, key=lambda branch: branch.key):
        fec = branch.key.fec
        stream = {
            "fec": {"node": fec.ingress},
            "source": ip_text(fec.source),
            "group": ip_text(fec.group),
        }
        route = stream | {
            "tree": branch.key.leg.name.lower(),
            "in_interface": _interface(branch.upstream),
            "out_interfaces": [_interface(way.port) for way in sorted(branch.downstream)],
            "member": branch.member,
        }
        tables["MRT"].append(route)
        if branch.cached:
            blocked = branch.blocked_at and not branch.label
            switched = branch.label or (branch.host_port is not None and branch.labelled())
            tables["MFC"].append(
                route
                | {
                    "forwarding": "labels" if switched else "layer 3",
                    "blocked_at": {"node": branch.blocked_at} if blocked else None,
                }
            )
        for entry in _lib_entries(branch, optical):
            number = len(tables["LIB"])
            tables["LIB"].append({"entry": number} | stream | entry)
            tables["PFT"].append(stream | {"lib_entry": number})
    return tables


def _lib_entries(branch: Branch, optical: bool) -> Iterator[Row]:
    ends: list[tuple[int | None, int]] = [
        (way.port, out.label) for way, out in sorted(branch.labelled().items())
    ]
    if branch.member and branch.label:
        ends.append((None, 0))
    for port, label in ends:
        entry = {
            "in_interface": _interface(branch.upstream),
            "in_label": branch.label or NONE,
            "out_interface": _interface(port),
            "out_label": label or NONE,
        }
        if optical:
            entry["in_wavelength"] = _wavelength(branch.label)
            entry["out_wavelength"] = _wavelength(label)
        yield entry


def _interface(port: int | None) -> Row | int:
    return NONE if port is None else {"port": port}


def _wavelength(label: int) -> int:
    return label - FIRST_LABEL + 1 if label else NONE
