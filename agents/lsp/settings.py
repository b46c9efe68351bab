"""The scheme's options, as an agent gets them."""

from dataclasses import dataclass

from agents.lsp.messages import FIRST_LABEL, LAST_LABEL

MAX_LABELS = LAST_LABEL - FIRST_LABEL + 1
DEFAULT_WAVELENGTHS = 80  # the C band at 50 GHz


@dataclass(frozen=True)
class Settings:
    rendezvous: int | None = None  # its address
    wavelengths: int | None = None  # for a link that states none; None means MPLS labels
    conversion: bool = True
    max_labels: int = MAX_LABELS
    idle_timeout_s: int = 30
    retry_s: float = 2.0
