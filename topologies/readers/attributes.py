"""Other programs' attributes (`Latitude`, `Length (km)`, `cost`) as our fields."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from topologies import fields
from topologies._builder import Draft, some
from topologies.geography import could_be_degrees, measure_links
from topologies.model import Topology
from topologies.names import fold

_LENGTH_WORDS = {"kilometres": 1.0, "kilometers": 1.0, "metres": 1e-3, "meters": 1e-3}
_LENGTH_WORDS |= {"kms": 1.0, "miles": 1.609344}
_KM_PER = {"km": 1.0, "m": 1e-3, "mi": 1.609344} | _LENGTH_WORDS
_MS_PER = {"ms": 1.0, "s": 1e3, "us": 1e-3, "\u03bcs": 1e-3}
_MS_PER |= {"msec": 1.0, "milliseconds": 1.0, "seconds": 1e3, "microseconds": 1e-3}
_UNITS = {"km": _KM_PER, "delay_ms": _MS_PER}
_QUANTITY = re.compile(
    r"(?:link|fibre|fiber|prop|propagation)?"
    r"(?:(?P<km>length|len|distance|dist|lange|laenge|longueur|distancia)|delay|latency)"
    r"(?:in)?(?P<unit>.*)"
)
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d_]+)")
_PLAIN = {fold(key): key for key in fields.LINK_FIELDS} | {
    "cost": "weight",
    "metric": "weight",
    "igpmetric": "weight",
    "gsnr": "gsnr_db",
}
_NO_VALUE = ("", "nan", "none", "null", "na", "n/a", "-", "?")
_NODE_KEYS = {fold(key): key for key in fields.NODE_FIELDS if key != "position"}
_folded = lru_cache(maxsize=1024)(fold)


class Meaning(NamedTuple):
    field: str
    scale: float = 1.0
    unit_guessed: bool = False


@lru_cache(maxsize=1024)
def meaning(attribute: str) -> Meaning | None:
    """The link field that an attribute or a column stands for, if any."""
    key = fold(attribute)
    if key in _PLAIN:
        return Meaning(_PLAIN[key])
    if key in _LENGTH_WORDS:
        return Meaning("km", _LENGTH_WORDS[key])
    if found := _QUANTITY.fullmatch(key):
        field = "km" if found["km"] else "delay_ms"
        if not found["unit"]:
            return Meaning(field, unit_guessed=True)
        if found["unit"] in _UNITS[field]:
            return Meaning(field, _UNITS[field][found["unit"]])
    return None


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _NO_VALUE)


def split_unit(value: str, field: str) -> tuple[str, str]:
    """`80 km` as `80` and `km`; the unit is empty unless it is one of the field's."""
    found = _WITH_UNIT.fullmatch(value.strip()[:100])
    if found and found[2].casefold() in _UNITS.get(field, ()):
        return found[1], found[2].casefold()
    return value, ""


def _first(values: Mapping[str, object], keys: Iterable[str]) -> object:
    return next((values[key] for key in keys if not is_blank(values.get(key))), None)


def _point(pair: object) -> tuple[float, float] | None:
    if isinstance(pair, str):
        pair = pair.strip("()[]! ").replace(",", " ").split()
    if not isinstance(pair, list | tuple) or len(pair) < 2:
        return None
    try:
        east, north = (fields.signed(str(part).replace(",", ".")) for part in pair[:2])
    except fields.BadValueError:
        return None
    return east, north


class ForeignGraph:
    """Collects another program's nodes and links, and settles what its coordinates mean."""

    def __init__(self, source: str) -> None:
        self.draft = Draft(source)
        self._degrees: dict[str, tuple[float, float]] = {}
        self._unlabelled: dict[str, tuple[float, float]] = {}
        self._drawing: dict[str, tuple[float, float]] = {}
        self._guessed_units: dict[str, str] = {}

    def add_node(self, key: object, where: str, attributes: Mapping[str, object]) -> None:
        values = {_folded(name): value for name, value in attributes.items()}
        labels = (values.get(name) for name in ("label", "name"))
        label = next((x.strip() for x in labels if isinstance(x, str) and x.strip()), None)
        ours = {field: _first(values, [name]) for name, field in _NODE_KEYS.items()}
        self.draft.add_node(key, where, ours, label)
        east = _first(values, ("longitude", "lon", "lng", "long"))
        for points, pair in (
            (self._degrees, (east, _first(values, ("latitude", "lat")))),
            (self._unlabelled, _first(values, ("pos", "position", "coordinates"))),
            (self._drawing, (values.get("x"), values.get("y"))),
        ):
            if point := _point(pair):
                points[str(key)] = point

    def add_link(self, a: object, b: object, where: str, attributes: Mapping[str, object]) -> None:
        known = [
            (meant, name, value)
            for name, value in attributes.items()
            if (meant := meaning(name)) and not is_blank(value)
        ]
        values: dict[str, object] = {}
        # `km` outranks `length`, and `weight` outranks `cost`.
        known.sort(key=lambda item: (item[0].unit_guessed, item[1] != item[0].field))
        for (field, scale, unit_guessed), name, value in known:
            if field in values:
                continue
            if field in _UNITS:
                value, unit = split_unit(value, field) if isinstance(value, str) else (value, "")
                if unit_guessed and not unit:
                    self._guessed_units[name] = field.rpartition("_")[2]
                scale = _UNITS[field].get(unit, scale)
                value = fields.checked(fields.number, value, name, where)
                value = value if scale == 1 else round(value * scale, 9)
            values[field] = value
        self.draft.add_link(a, b, where, values)

    def _place_nodes(self) -> bool:
        """Gives the nodes positions of one kind, and says whether that is degrees."""
        notes = self.draft.notes
        points = self._degrees or self._unlabelled or self._drawing
        degrees = points is self._degrees
        if degrees:
            wild = [key for key, point in points.items() if not could_be_degrees([point])]
            if 0 < len(wild) <= len(points) / 10:  # a few slips, not a drawing
                labels = some([self.draft.nodes[key].label for key in wild])
                notes.append(f"dropped coordinates that are off the globe, at {labels}")
                points = {key: p for key, p in points.items() if could_be_degrees([p])}
        elif points is self._unlabelled and could_be_degrees(points.values()):
            # Layout algorithms fill the unit square, and lattices use whole numbers.
            parts = [part for point in points.values() for part in point]
            degrees = max(map(abs, parts)) > 2 and not all(part.is_integer() for part in parts)
            if degrees and any("km" not in link.values for link in self.draft.links):
                notes.append("read positions as longitude and latitude, to find lengths")
        for key, point in points.items():
            self.draft.nodes[key].values["position"] = point
        return degrees

    def finish(self, directed: bool | None = False) -> Topology:
        """Where the format cannot say (None), it is `directed` if every link has its reverse."""
        draft = self.draft
        draft.drop_self_loops()
        if directed or (directed is None and draft.lists_both_directions()):
            draft.pair_directions()
        draft.notes += [f"read {name!r} as {unit}" for name, unit in self._guessed_units.items()]
        measure_links(draft, degrees=self._place_nodes())
        return draft.finish()
