"""The files that the page is made of."""

from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from mcastlab.studies.extras import require
from topologies.errors import RunError

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class Asset(NamedTuple):
    content_type: str
    data: bytes


def load() -> dict[str, Asset]:
    """By the path in their URL. No request ever names a file on disk."""
    files = {f"/{path.name}": path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    files |= {"/": _STATIC / "index.html", "/vis-network.js": _graph_library()}
    return {
        url: Asset(f"{_TYPES[path.suffix]}; charset=utf-8", path.read_bytes())
        for url, path in files.items()
    }


def _graph_library() -> Path:
    """vis-network, as pyvis ships it. Importing pyvis would load all of IPython."""
    require("mcastlab view", "pyvis")
    spec = find_spec("pyvis")
    folders = (spec and spec.submodule_search_locations) or ()
    found = [path for f in folders for path in Path(f).glob("lib/vis-9.*/vis-network.min.js")]
    if not found:
        raise RunError('this pyvis lacks vis-network 9; run pip install ".[all]" in a checkout')
    return max(found)
