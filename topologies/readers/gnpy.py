"""GNPy's network JSON: ROADMs become nodes, and the chains of fibre between them links."""

import re
from collections import defaultdict
from typing import Any

from topologies import fields
from topologies._builder import Draft, counted
from topologies.errors import InputError
from topologies.model import Topology
from topologies.readers import documents

_Element = dict[str, Any]
_FIBRES = ("Fiber", "RamanFiber")
_TYPES = ("Roadm", "Transceiver", *_FIBRES, "Edfa", "Multiband_amplifier", "Fused")
_KM_PER_UNIT = {"km": 1.0, "m": 0.001}


def read(text: str, source: str) -> Topology:
    document = _document(text, source)
    elements: dict[str, _Element] = {}
    for element in _entries(document, "elements", ("uid", "type"), source):
        if element["type"] not in _TYPES:
            raise InputError(
                f"{source}, {element['uid']!r}: type is {fields.shown(element['type'])}; "
                f"use one of {', '.join(_TYPES)}"
            )
        if elements.setdefault(element["uid"], element) is not element:
            raise InputError(f"{source}: two elements have the uid {element['uid']!r}; rename one")
    onward: dict[str, list[str]] = defaultdict(list)
    beside_roadm: set[str] = set()
    for connection in _entries(document, "connections", ("from_node", "to_node"), source):
        ends = connection["from_node"], connection["to_node"]
        if unknown := [uid for uid in ends if uid not in elements]:
            raise InputError(
                f"{source}: a connection names {unknown[0]!r}, which is no element; correct it"
            )
        if ends[1] not in onward[ends[0]]:
            onward[ends[0]].append(ends[1])
        if any(elements[uid]["type"] == "Roadm" for uid in ends):
            beside_roadm.update(ends)

    draft = Draft(source)
    for uid, element in elements.items():
        kind = element["type"]
        if kind == "Roadm" or (kind == "Transceiver" and uid not in beside_roadm):
            place = _inner(_inner(element, "metadata"), "location")
            position = [place.get("longitude"), place.get("latitude")]
            values = {} if any(map(fields.is_absent, position)) else {"position": position}
            name = re.sub(r"(?i)^(roadm|trx)[ _-]+(?=.)", "", uid)
            draft.add_node(uid, f"{source}, {uid!r}", values, name=name)
    _add_links(draft, elements, onward)
    draft.drop_self_loops()
    return draft.finish()


def _document(text: str, source: str) -> object:
    try:
        return documents.parse_json(text, source)
    except InputError:
        raise
    except ValueError:
        return documents.parse_yaml(text, source)


def _entries(document: object, key: str, needed: tuple[str, str], source: str) -> list[_Element]:
    entries = document.get(key) if isinstance(document, dict) else None
    if not isinstance(entries, list):
        raise InputError(f"{source}: {key} is {fields.shown(entries)}; use a list")
    for number, entry in enumerate(entries, 1):
        if not (isinstance(entry, dict) and all(isinstance(entry.get(k), str) for k in needed)):
            raise InputError(f"{source}: entry {number} of {key} needs {' and '.join(needed)}")
    return entries


def _inner(element: _Element, key: str) -> _Element:
    value = element.get(key)
    return value if isinstance(value, dict) else {}


def _add_links(draft: Draft, elements: dict[str, _Element], onward: dict[str, list[str]]) -> None:
    """A chain and one that runs the other way make one link, with the lossier one's spans."""
    chains: dict[tuple[str, str], list[list[tuple[float, float]]]] = defaultdict(list)
    passed: set[str] = set()
    loose = 0
    for start in draft.nodes:
        for uid in onward[start]:
            chain = []
            while uid not in draft.nodes and uid not in passed and len(onward[uid]) == 1:
                if elements[uid]["type"] == "Transceiver":
                    break
                passed.add(uid)
                chain.append(elements[uid])
                uid = onward[uid][0]
            if uid in draft.nodes:
                chains[start, uid].append(_spans(chain, draft.source))
            elif chain or elements[uid]["type"] != "Transceiver":
                loose += 1
    unequal = 0
    for a, b in list(chains):
        ways = [sorted(chains.pop(ends, []), key=_loss_db) for ends in ((a, b), (b, a))]
        for position in range(max(map(len, ways))):
            pair = [way[position] for way in ways if position < len(way)]
            unequal += len(pair) == 1 or abs(_loss_db(pair[0]) - _loss_db(pair[1])) > 0.01
            spans = max(pair, key=_loss_db)
            km = sum(length_km for length_km, _ in spans)
            values = {
                "km": km,
                "loss_db_per_km": round(_loss_db(spans) / km, 6) if km else None,
                "spans_km": [length_km for length_km, _ in spans] if len(spans) > 1 else None,
            }
            draft.add_link(a, b, f"{draft.source}, {a!r} to {b!r}", values)
    if unequal:
        draft.notes.append(
            f"links are the same both ways: took the lossier or only direction of {unequal:,}"
        )
    if loose:
        draft.notes.append(f"dropped {counted(loose, 'line')} with no single ROADM at the far end")


def _loss_db(spans: list[tuple[float, float]]) -> float:
    return sum(loss_db for _, loss_db in spans)


def _spans(chain: list[_Element], source: str) -> list[tuple[float, float]]:
    """The length and loss of each stretch between amplifiers. Fused fibres make one stretch."""
    spans: list[tuple[float, float]] = []
    fused = False
    for element in chain:
        if element["type"] in _FIBRES:
            where, given = f"{source}, {element['uid']!r}", _inner(element, "params")
            unit = str(given.get("length_units", "km"))
            if unit not in _KM_PER_UNIT:
                raise InputError(f"{where}: length_units is {fields.shown(unit)}; use km or m")
            km = fields.checked(fields.number, given.get("length"), "length", where)
            km *= _KM_PER_UNIT[unit]
            coefficient = given.get("loss_coef", 0.2)
            by_frequency = _inner(given, "loss_coef").get("value")
            if isinstance(by_frequency, list) and by_frequency:
                coefficient = by_frequency[len(by_frequency) // 2]
            loss_db = km * fields.checked(fields.number, coefficient, "loss_coef", where)
            before = spans.pop() if fused else (0.0, 0.0)
            spans.append((before[0] + km, before[1] + loss_db))
        fused = element["type"] == "Fused" and bool(spans)
    return spans
