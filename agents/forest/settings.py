"""The protocol's settings, as an agent gets them. The scheme's options describe each."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Grow: TypeAlias = Literal["direct", "indirect"]
Form: TypeAlias = Literal["full", "simplified"]
Child: TypeAlias = Literal["random", "splitter", "costliest"]
Graft: TypeAlias = Literal["tree", "grow"]
Cost: TypeAlias = Literal["hops", "metric"]


@dataclass(frozen=True)
class Settings:
    grow: Grow = "indirect"
    form: Form = "full"
    child: Child = "splitter"
    graft: Graft = "tree"
    cost: Cost = "hops"
    early_purge: bool = False
    hop_s: float = 0.01
    tries: int = 3
    flood_s: float = 5.0
    idle_timeout_s: int = 30
    seed: int = 0
