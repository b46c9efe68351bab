"""All that a trace knows of schemes: how to read a header, and what BIER's first packet sets up."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from agents.bier import compiled
from agents.bier import messages as bier
from agents.bier.rules import impose, replicate
from agents.dense.messages import Y, Z
from agents.dense.rules import RPF, STRAYS
from agents.lsp.messages import FIRST_LABEL
from agents.switch import rules as r
from agents.switch.frames import mac_text
from agents.switch.pipeline import DELIVER, LABELS
from mcastlab.trace.datapath import Packet
from mcastlab.trace.facts import Facts
from mcastlab.trace.model import Header, Lookup

_BIER_TABLES = {"bier": LABELS, "bier-static": compiled.STAMP}
_RESERVED = {Y: "Y", Z: "Z"}


def read_header(packet: Packet, facts: Facts, link: int | None = None) -> Header:
    labels = tuple(label.value for label in packet.labels)
    if not labels:
        return Header("IP")
    if link is not None and facts.is_fibre(link):
        inner = read_header(replace(packet, labels=packet.labels[1:]), facts)
        signal = _frequency(labels[0], facts.lightpaths) or f"label {labels[0]}"
        return Header(f"{inner.text} at {signal}", labels, inner.egress)
    if facts.scheme in _BIER_TABLES:
        return _bitstring(labels, _bier_header(packet), facts)
    if frequency := _frequency(labels[0], [facts.stream]):
        return Header(frequency, labels)
    if facts.scheme == "lsp" and facts.stream.get("summary", "").startswith("wavelengths"):
        return Header(f"λ{labels[-1] - FIRST_LABEL + 1}", labels)
    outer = (_RESERVED.get(label, label) for label in labels[:-1])
    return Header("label " + "/".join(map(str, (*outer, labels[-1]))), labels)


def ingress_actions(node: str, facts: Facts) -> tuple[str, bool]:
    """What the controller would do with a new stream, and whether that is the whole of it."""
    table = _BIER_TABLES.get(facts.scheme)
    if table is None:
        return _text([r.Resubmit(DELIVER)]), False
    egress = {at for (at, _), member in facts.members.items() if facts.accepts(member)} - {node}
    return _text(
        [r.Resubmit(DELIVER), *impose(map(facts.bfr_ids.__getitem__, egress), table)]
    ), True


def agent_actions(node: str, table: int, packet: Packet, facts: Facts) -> str | None:
    """What a BIER agent would do with a new BitString. Other agents' ways cannot be foreseen."""
    if not (facts.scheme == "bier" and table == LABELS and packet.labels and node in facts.bifts):
        return None
    group, _ = replicate(_bier_header(packet), facts.bfr_ids[node], facts.bifts[node], 0)
    return ",".join(f"clone({_text(bucket.actions)})" for bucket in group.buckets) or "drop"


def fails_rpf(lookups: Sequence[Lookup], facts: Facts) -> bool:
    return facts.scheme == "dense" and bool(lookups) and lookups[-1].table in (RPF, STRAYS)


def _frequency(label: int, circuits: Iterable[Mapping[str, Any]]) -> str | None:
    for circuit in circuits:
        for tree in circuit.get("trees", ()):
            if tree.get("label") == label and "centre_ghz" in tree:
                return f"{tree['centre_ghz'] / 1000:.8g} THz"
    return None


def _bier_header(packet: Packet) -> bier.Header:
    return bier.Header(packet.eth_dst & 0xFFFF, packet.labels[-1].value)


def _bitstring(labels: tuple[int, ...], header: bier.Header, facts: Facts) -> Header:
    names = {bfr_id: name for name, bfr_id in facts.bfr_ids.items()}
    highest = max(names, default=1)
    text = f"{header.bitstring:0{min(bier.BITSTRING_LENGTH, highest)}b}"
    if highest > bier.BITSTRING_LENGTH:
        text = f"{header.set_id}:{header.bitstring:#x}"
    if labels[1:]:
        text += f" in detour {labels[0]}"
    return Header(text, labels, tuple(names[n] for n in header.bfr_ids() if n in names))


def _text(actions: Iterable[r.Action]) -> str:
    """In the notation of ovs-ofctl."""
    return ",".join(map(_word, actions))


def _word(action: r.Action) -> str:
    match action:
        case r.Output(port):
            return f"output:{port}"
        case r.Resubmit(table):
            return f"resubmit(,{table})"
        case r.SetField(field, value):
            return f"set_field:{mac_text(value) if field == 'eth_dst' else value}->{field}"
        case r.PushLabel(ethertype):
            return f"push_mpls:{ethertype:#06x}"
        case r.PopLabel(ethertype):
            return f"pop_mpls:{ethertype:#06x}"
        case r.SetTtl(ttl):
            return f"set_mpls_ttl({ttl})"
        case r.DecTtl():
            return "dec_mpls_ttl"
    raise ValueError(f"BIER's rules do not use {action}")
