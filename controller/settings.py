"""The controller's settings, from a `--config-file` or the environment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import cast, get_args

from controller import schemes
from controller.membership.router import Timers
from controller.schemes.base import Scheme
from topologies._plugins import absolute
from topologies.errors import InputError
from topologies.model import Metric, Topology

# Each is a key of the [mcastlab] section, and a variable such as MCASTLAB_TOPOLOGY.
KEYS = {
    "topology": "a file or catalogue name that gives names, BFR-ids and metrics",
    "scheme": "the multicast scheme, or ./file.py:Class, which runs that file",
    "options": "the scheme's options, as KEY=VALUE with spaces between",
    "metric": "what shortest paths minimise: weight, hops, km or delay",
    "host_agents": "whether to run the agent of a switch that has no agent process",
    "query_interval_s": "seconds between IGMP general queries",
}


@dataclass(frozen=True)
class Settings:
    topology: Topology | None = None
    scheme: str | type[Scheme] = schemes.DEFAULT
    options: Mapping[str, object] = field(default_factory=dict)
    metric: Metric = "weight"
    host_agents: bool = True
    igmp: Timers = field(default_factory=Timers)


def parse(texts: Mapping[str, str]) -> Settings:
    import shlex

    from topologies.catalogue import load

    try:
        options = schemes.split_options(shlex.split(texts.get("options", "")))
    except ValueError as error:
        raise InputError(f"options {texts['options']!r}: {error}") from error
    return Settings(
        load(texts["topology"]) if "topology" in texts else None,
        absolute(texts.get("scheme", schemes.DEFAULT)),
        options,
        check_metric(texts.get("metric", "weight")),
        _choice("host_agents", texts.get("host_agents", "true"), ("true", "false")) == "true",
        _timers(texts.get("query_interval_s")),
    )


def check_metric(text: str) -> Metric:
    return cast("Metric", _choice("metric", text, get_args(Metric)))


def _choice(key: str, text: str, allowed: tuple[str, ...]) -> str:
    if text.lower() not in allowed:
        raise InputError(f"{key} cannot be {text!r}; choose one of {', '.join(allowed)}")
    return text.lower()


def _timers(interval: str | None) -> Timers:
    if interval is None:
        return Timers()
    if not (interval.isdecimal() and 2 <= int(interval) <= 31_744):
        raise InputError(f"query_interval_s cannot be {interval!r}; use 2 to 31744 whole seconds")
    seconds = int(interval)
    return Timers(query_interval_s=seconds, query_response_interval_s=min(10, seconds / 2))
