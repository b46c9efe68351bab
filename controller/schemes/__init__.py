"""The schemes, by name."""

import importlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from topologies.errors import InputError
from topologies.model import Topology

if TYPE_CHECKING:
    from controller.schemes.base import Options, Scheme

DEFAULT = "bier"
SCHEMES = {
    "bier": "controller.schemes.bier:Bier",
    "bier-static": "controller.schemes.bier_static:StaticBier",
    "light-tree": "controller.schemes.light_tree:LightTrees",
    "lsp": "controller.schemes.lsp:Lsp",
    "dense": "controller.schemes.dense:Dense",
    "forest": "controller.schemes.forest:Forest",
}


def find(name: str) -> "type[Scheme]":
    if name not in SCHEMES:
        raise InputError(f"there is no scheme {name!r}; choose one of {', '.join(SCHEMES)}")
    module, _, attribute = SCHEMES[name].partition(":")
    scheme: type[Scheme] = getattr(importlib.import_module(module), attribute)
    return scheme


def split_options(settings: Iterable[str]) -> dict[str, str]:
    """From a list of KEY=VALUE."""
    options = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"option {setting!r} has no value; write KEY=VALUE")
        options[key.strip().replace("-", "_")] = value.strip()
    return options


def check_options(name: str, given: Mapping[str, object], topology: Topology | None) -> "Options":
    from pydantic import ValidationError

    kind = find(name).options_type
    try:
        options = kind.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"][:1]))
        if problem["type"] == "extra_forbidden":
            known = ", ".join(kind.model_fields) or "none"
            raise InputError(f"scheme {name} has no option {key!r}; it has {known}") from error
        raise InputError(f"option {key}={problem['input']}: {problem['msg']}") from error
    options.check(topology)
    return options
