"""Chooses a file's reader."""

import json
from pathlib import Path

from topologies import native
from topologies.model import Topology
from topologies.readers import decoding, documents


def read_file(path: Path) -> Topology:
    text, _ = decoding.decode(decoding.read_bytes(path), str(path))
    try:
        document = documents.parse_json(text, str(path))
    except json.JSONDecodeError:
        document = documents.parse_yaml(text, str(path))
    return native.from_document(document, str(path))
