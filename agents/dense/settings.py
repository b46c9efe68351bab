"""The protocol's settings, as an agent gets them. The scheme's options describe each."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from agents.dense.messages import LABELS
from agents.switch.frames import MPLS

Discovery: TypeAlias = Literal["configured", "announced", "elected"]


@dataclass(frozen=True)
class Settings:
    discovery: Discovery = "elected"
    blac: int | None = None
    opt_out: tuple[int, ...] | list[int] = ()
    ethertype: int = MPLS
    labels: int = len(LABELS)
    refresh_s: float = 1.0
    timeout_refreshes: float = 3.5
    takeover_s: float = 0.3
    reply_delay_s: float = 0.002
    prune_lifetime_s: float = 60.0
    idle_timeout_s: int = 30
    hold_s: float = 10.0
    hold_packets: int = 2048

    @property
    def flood_s(self) -> float:
        """How long a broadcast is given to reach every agent. A takeover has room for three."""
        return self.takeover_s / 3
