"""Chooses a file's reader: by its content first, since names mislead, and then by its name."""

import dataclasses
import json
import re
from itertools import islice
from pathlib import Path

from topologies import native
from topologies.errors import InputError
from topologies.limits import MAX_LINKS, MAX_NODES
from topologies.model import Topology
from topologies.readers import (
    decoding,
    documents,
    edge_list,
    gml,
    graphml,
    markup,
    mininet_file,
    node_link,
    sndlib,
)

_HEAD_CHARACTERS = 20_000
_SIGNS = {
    kind: re.compile(pattern, re.MULTILINE | re.IGNORECASE)
    for kind, pattern in {
        "page": r"\A<(?:!doctype html|html)",
        "xml": r"\A<(?:\?xml|!--|!doctype|(?:\w+:)?(?:graphml|network)\b)",
        "json": r'\A(?:\{|\[\s*[\[{"\]])',
        "sndlib": r"\A\?SNDlib|^[ \t]*NODES[ \t]*\([ \t]*$",
        "steiner": r"\A33D32945|^[ \t]*SECTION[ \t]+Graph[ \t]*$",
        "gml": r'(?:^[ \t]*|"[ \t]|\d[ \t])graph\s*\[',
        "yaml": r"""\A---\s|^ *["']?(?-i:nodes|links|edges)["']? *:(?: *[\[{&#]|\s*\n[-\t ])""",
        "python": r"^(?:from|import) mininet\b",
        "dot": r"\A(?:strict )?(?:di)?graph\b[^\n{]{0,100}\{",
    }.items()
}
_SUFFIXES = {
    ".yaml": "yaml", ".yml": "yaml", ".json": "json", ".gml": "gml", ".graphml": "xml",
    ".xml": "xml", ".stp": "steiner", ".gr": "steiner",
}  # fmt: skip
# Counting these takes a fraction of the time that parsing a file beyond the limits would.
_ENTRIES = {
    "gml": (r"node\s*\[", r"edge\s*\["),
    "xml": (r"<node\s", r"<(?:edge|link)\s"),
    "yaml": (None, r"\n *- [\[{]"),
    "edges": (None, r"\n[^\n\w#%]*\w"),
}
_REFUSED = {
    "page": "is a web page; download the raw file instead",
    "python": "is a Python program, which is run only if its name ends in .py; rename it",
    "dot": "is a Graphviz file; convert it to GML with gv2gml",
}


def _kind(text: str, suffix: str) -> str:
    head = text.lstrip()[:_HEAD_CHARACTERS]
    head = re.sub(r"(?m)^[ \t]*#.*\n", "", head).lstrip()
    by_content = (kind for kind, sign in _SIGNS.items() if sign.search(head))
    return next(by_content, _SUFFIXES.get(suffix, "edges"))


def _check_size(text: str, kind: str, source: str) -> None:
    limits = (("nodes", MAX_NODES), ("links", MAX_LINKS))
    for (what, most), pattern in zip(limits, _ENTRIES.get(kind, ()), strict=False):
        if pattern and next(islice(re.finditer(pattern, text), most, None), None):
            raise InputError(f"{source}: too many {what}; the limit is {most:,}")


def _read_xml(text: str, source: str) -> Topology:
    root = markup.parse(text, source)
    if root.tag == "graphml":
        return graphml.read(root, source)
    if root.named("networkStructure"):
        return sndlib.read_xml(root, source)
    raise InputError(f"{source} is XML with the root <{root.tag}>; use GraphML or SNDlib's XML")


def _read_document(text: str, source: str, suffix: str) -> Topology:
    is_json = True
    try:
        document = documents.parse_json(text, source)
    except json.JSONDecodeError as error:
        is_json = suffix == ".json"
        try:
            document = documents.parse_yaml(text, source)
        except InputError:
            if not is_json:
                raise
            raise InputError(
                f"{source}, line {error.lineno}: not valid JSON: {error.msg.lower()} at column "
                f"{error.colno}; check the commas, quotes and brackets"
            ) from None
    if isinstance(document, dict):
        if "elements" in document and "connections" in document:
            from topologies.readers import gnpy

            return gnpy.read(text, source)
        if node_link.recognises(document, by_shape=is_json):
            return node_link.read(document, source)
    return native.from_document(document, source)


def read_text(text: str, source: str, suffix: str = "") -> Topology:
    """The topology in `text`, in any format that is data. Errors cite `source`."""
    if not text.strip():
        raise InputError(f"{source} is empty; list at least one node or link")
    kind = _kind(text, suffix)
    if kind in _REFUSED:
        raise InputError(f"{source} {_REFUSED[kind]}")
    _check_size(text, kind, source)
    if kind in ("json", "yaml"):
        return _read_document(text, source, suffix)
    if kind == "steiner":
        from topologies.readers import steiner

        return steiner.read(text, source)
    readers = {
        "xml": _read_xml,
        "sndlib": sndlib.read_native,
        "gml": gml.read,
        "edges": edge_list.read,
    }
    return readers[kind](text, source)


def read_file(path: Path, choice: str = "") -> Topology:
    """The topology in a file. A .py file is run, and `choice` picks among its topologies."""
    source = str(path)
    text, notes = decoding.decode(decoding.read_bytes(path), source)
    plain = Path(path.stem) if path.suffix.lower() == ".gz" else path
    if path.suffix.lower() == ".py":
        topology = mininet_file.read(text, source, choice)
    else:
        topology = read_text(text, source, plain.suffix.lower())
    notes += topology.notes
    if len(parts := topology.components) > 1:
        notes.append(
            f"{len(parts):,} components, with no path between them; the largest has "
            f"{len(parts[0]):,} of the {len(topology.nodes):,} nodes"
        )
    # A file's name need not be valid Unicode, but a topology's is written to JSON and YAML.
    stem = plain.stem.encode(errors="replace").decode()
    name = stem if topology.name == source else topology.name
    return dataclasses.replace(topology, name=name, notes=tuple(dict.fromkeys(notes)))
