"""Reads users' equipment from YAML. Whatever a file leaves out keeps its default."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from controller.optical.equipment import Equipment, Mode
from controller.optical.spectrum import Spectrum
from topologies import fields
from topologies.errors import InputError
from topologies.readers import decoding, documents


def _between(least: float, most: float) -> fields.Parser:
    def parse(value: object) -> float:
        number: float = fields.signed(value)
        if not least <= number <= most:
            raise fields.BadValueError(f"a number from {least:g} to {most:g}")
        return number

    return parse


def _list_of(parser: fields.Parser) -> fields.Parser:
    def parse(value: object) -> tuple[Any, ...]:
        if not isinstance(value, list):
            raise fields.BadValueError("a list in square brackets")
        return tuple(map(parser, value))

    return parse


def _range(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise fields.BadValueError("[low, high] in GHz for each range, such as [191300, 196100]")
    return fields.number(value[0]), fields.number(value[1])


_DECIBELS = _between(0, 100)
_TOP = {
    "modes": _list_of(lambda mode: mode),
    "margin_db": _DECIBELS,
    "narrow_penalty_db": _list_of(_DECIBELS),
    "band_ghz": _range,
    "reserved_ghz": _list_of(_range),
    "guard_ghz": fields.number,
    "architecture": fields.NODE_FIELDS["architecture"],
}
_MODE = {
    "modulation": fields.text,
    "bit_rate_gbps": _between(0.001, 100_000),
    "width_ghz": _between(12.5, 10_000),
    "required_gsnr_db": _between(-100, 100),
    "narrow_ghz": _between(12.5, 10_000),
}
_SPLITTING = {"through_db": _DECIBELS, "per_doubling_db": _between(0, 20)}
_SECTIONS: dict[str, Mapping[str, fields.Parser]] = {
    "broadcast_and_select": _SPLITTING,
    "switch_and_select": _SPLITTING,
    "line": {
        "loss_db_per_km": _between(0.01, 10),
        "dispersion_ps_per_nm_km": _between(0.1, 100),
        "gamma_per_w_km": _between(0, 100),
        "noise_figure_db": _between(-10, 50),
        "raman_above_db": _DECIBELS,
        "raman_noise_figure_db": _between(-10, 50),
        "span_km": _between(1, 1000),
        "max_span_km": _between(1, 1000),
        "launch_dbm": _between(-50, 30),
        "node_loss_db": _DECIBELS,
        "symbol_rate_gbd": _between(1, 1000),
        "spacing_ghz": _between(1, 1000),
        "channels": partial(fields.whole, least=1, most=10_000),
        "transmitter_osnr_db": _DECIBELS,
        "add_drop_osnr_db": _DECIBELS,
    },
}


def _parsed(parsers: Mapping[str, fields.Parser], values: object, where: str) -> dict[str, Any]:
    if not isinstance(values, dict):
        raise InputError(f"{where} is {fields.shown(values)}; use keys among {', '.join(parsers)}")
    fields.refuse_unknown(values, parsers, where)
    return fields.parse_all(parsers, values, where)


def _mode_values(values: object, where: str) -> dict[str, Any]:
    parsed = _parsed(_MODE, values, where)
    if missing := [key for key in _MODE if key not in parsed and key != "narrow_ghz"]:
        raise InputError(f"{where} has no {' or '.join(missing)}; add what is missing")
    return parsed


def parse_equipment(text: str, source: str) -> Equipment:
    """The equipment that a YAML text describes. Errors cite `source`."""
    sections = dict.fromkeys(_SECTIONS, lambda section: section)
    values = _parsed(_TOP | sections, documents.parse_yaml(text, source) or {}, source)
    default = Equipment()
    for key in _SECTIONS.keys() & values.keys():
        changes = _parsed(_SECTIONS[key], values[key], f"{source}, {key}")
        values[key] = replace(getattr(default, key), **changes)
    modes = [
        _mode_values(mode, f"{source}, mode {number}")
        for number, mode in enumerate(values.get("modes", ()), 1)
    ]
    try:
        if "modes" in values:
            values["modes"] = tuple(Mode(**mode) for mode in modes)
        equipment = Equipment(**values)
        Spectrum(equipment, ())  # refuses a band that no mode fits
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return equipment


def load_equipment(path: str | os.PathLike[str] | None) -> Equipment:
    """The equipment in a file, or the defaults for None."""
    if path is None:
        return Equipment()
    try:
        text, _ = decoding.decode(decoding.read_bytes(Path(path)), str(path))
    except InputError as error:
        raise InputError(str(error).replace("a topology", "an equipment")) from None
    return parse_equipment(text, str(path))
