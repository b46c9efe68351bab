"""A custom topology file for `mn --custom`. It is a Python program, so reading it runs it."""

import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from topologies._builder import Draft, some
from topologies.errors import InputError, RunError
from topologies.limits import MAX_PROGRAM_SECONDS
from topologies.model import Topology

_TC_TIME = re.compile(r"(\d+\.?\d*|\.\d+)\s*(?:([mu]?s)(?:ecs?)?)?")
_MS_PER = {"s": 1e3, "ms": 1.0, "us": 1e-3, None: 1e-3}  # tc takes a bare number as microseconds
_SHAPING = ("bw", "loss", "jitter", "max_queue_size")


def _run(text: str, source: str, choice: str, timeout_s: float) -> Any:
    if find_spec("mininet") is None:
        raise RunError(f"{source} needs Mininet's Python package; run `pip install mininet`")
    probe = Path(__file__).with_name("mininet_probe.py")
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result.json")
        try:
            subprocess.run(
                [sys.executable, "-B", "-P", probe, source, choice, result],
                input=text.encode(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=timeout_s,
                check=False,
            )
            return json.loads(result.read_bytes())
        except subprocess.TimeoutExpired:
            problem = f"it was still running after {timeout_s:g} s"
        except (FileNotFoundError, ValueError):
            problem = "it ended Python before its topology was built"
    raise InputError(f"{source}: {problem}; put the rest under `if __name__ == '__main__':`")


def _dpid(name: str, stated: object, source: str) -> int | None:
    """As Mininet chooses: the stated hexadecimal digits, else the first number in the name."""
    if not stated:
        return int(digits[0]) if (digits := re.search(r"[0-9]{1,19}", name)) else None
    try:
        return int(str(stated).replace(":", ""), 16)
    except ValueError:
        raise InputError(
            f"{source}: switch {name} has dpid {stated!r}; use hexadecimal digits"
        ) from None


def _delay_ms(stated: object, where: str) -> float | None:
    if stated is None:
        return None
    if not (found := _TC_TIME.fullmatch(str(stated).strip().lower()[:100])):
        raise InputError(f"{where}: delay is {stated!r}; write it as '5ms'")
    return round(float(found[1]) * _MS_PER[found[2]], 9)


def read(
    text: str, source: str, choice: str = "", timeout_s: float = MAX_PROGRAM_SECONDS
) -> Topology:
    """Runs `text`, the file at `source`. `choice` is what `mn --topo` takes, such as `tree,2`."""
    found = _run(text, source, choice, timeout_s)
    draft = Draft(source)
    if "error" in found:
        where = draft.at(found["line"]) if found.get("line") else source
        raise InputError(f"{where}: {found['error']}")
    switches = dict(found["switches"])
    if not switches:
        raise InputError(f"{source} has no switches; add them with addSwitch")
    attached: dict[str, str] = {}
    dropped = []
    for link in found["links"]:
        a, b = str(link["node1"]), str(link["node2"])
        host, switch = (b, a) if a in switches else (a, b)
        if host in switches:
            where = f"{source}, link {a}-{b}"
            draft.add_link(a, b, where, {"delay_ms": _delay_ms(link.get("delay"), where)})
        elif switch in switches and host not in attached:
            attached[host] = switch
        else:
            dropped.append(f"{a}-{b}")
    hosts = Counter(attached.values())
    taken, renumbered = {0}, []
    for name, stated in switches.items():
        dpid = _dpid(name, stated, source)
        if dpid in taken:
            dpid = None
            renumbered.append(name)
        elif dpid:
            taken.add(dpid)
        draft.add_node(name, f"{source}, switch {name}", {"hosts": hosts[name], "dpid": dpid})
    loose = [host for host in found["hosts"] if host not in attached]
    shaping = [key for key in _SHAPING if any(link.get(key) for link in found["links"])]
    for what, items in (
        ("a host joins one switch and no other host, so dropped the links", dropped),
        ("dropped hosts that are on no switch:", loose),
        ("chose new dpids in place of zero or repeated ones, for", renumbered),
        ("ignored the link options", shaping),
    ):
        if items:
            draft.notes.append(f"{what} {some(items)}")
    draft.drop_self_loops()
    return draft.finish()
