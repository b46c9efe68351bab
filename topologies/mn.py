"""The catalogue for Mininet's own command:

    mn --custom topologies/mn.py --topo mcastlab,amazon --host multicast --link label \\
       --switch ovs,datapath=user --controller remote
"""

import inspect
import os
import re
import site
import sys
from functools import partial
from pathlib import Path
from typing import Any

# mn runs this file without __file__, and often under a Python that lacks our packages.
_root = Path(inspect.getfile(lambda: None)).resolve().parents[1]
if str(_root) not in sys.path:
    sys.path.append(str(_root))
    site.addsitedir(f"{_root}/.venv/lib/python3.{sys.version_info.minor}/site-packages")
    # For the delay line, which is a process of its own.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), str(_root)]))


def _topo(*words: object, **keywords: object) -> Any:
    from topologies.catalogue import load
    from topologies.emulation import MininetTopo
    from topologies.errors import McastlabError
    from topologies.model import DEFAULT_MTU

    # An exception would make mn clean up every Mininet network on the machine; exiting does not.
    if keywords or not words:
        sys.exit("error: --topo needs a topology and no KEY=VALUE, as in --topo mcastlab,ring:8")
    try:
        topology = load(":".join(map(str, words)))
    except McastlabError as error:
        sys.exit(f"error: {error}")
    except ImportError as error:
        sys.exit(f"error: {error}; use the mn of the environment that has mcastlab")
    notes = list(topology.notes)
    is_plain = topology.mtu == DEFAULT_MTU and all(link.is_ideal for link in topology.links)
    if not (is_plain or any(re.match(r"(--link=)?label\b", word) for word in sys.argv)):
        notes.append(f"only --link label emulates all that {topology.name} states of its links")
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
    return MininetTopo(topology)


def _classes() -> tuple[dict[str, type], dict[str, type]]:
    from topologies.emulation import LabelLink, MulticastHost
    from topologies.errors import InputError

    class Label(LabelLink):
        def __init__(self, node1: Any, node2: Any, **params: Any) -> None:
            try:
                super().__init__(node1, node2, **params)
            except InputError as error:
                sys.exit(f"error: {error}")  # for the same reason as in _topo

    return {"multicast": MulticastHost}, {"label": Label}


topos = {"mcastlab": _topo} | {
    name: partial(_topo, name) for name in ("fig1", "amazon", "ring", "grid", "msn")
}
hosts, links = _classes()
# Mininet 2.3.0 overlooks `links` in a custom file, so its own table is extended as well.
getattr(sys.modules["__main__"], "LINKS", {}).update(links)
