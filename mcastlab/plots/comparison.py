"""Draws the table of `mcastlab compare`: a panel for each measure, a bar for each scheme."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mcastlab.plots.saving import saved_figure

PANELS_ACROSS = 3


def plot_comparison(
    rows: Sequence[Mapping[str, Any]], labels: Mapping[str, str], title: str, path: Path
) -> None:
    down = -(-len(labels) // PANELS_ACROSS)
    with saved_figure(path, (9, 0.5 + down * (0.7 + 0.27 * len(rows)))) as figure:
        figure.suptitle(textwrap.fill(title, 100), fontsize=10)
        panels = figure.subplots(down, PANELS_ACROSS, sharey=True, squeeze=False).flatten()
        panels[0].invert_yaxis()
        for panel, (key, label) in zip(panels, labels.items(), strict=False):
            values = [row[key] for row in rows]
            bars = panel.barh([row["scheme"] for row in rows], [v or 0 for v in values], 0.7)
            texts = [
                "none" if v is None else f"{v:,.0f}" if v >= 100 else f"{v:.3g}" for v in values
            ]
            panel.bar_label(bars, texts, padding=3, fontsize=8)
            panel.set_title(label, fontsize=9, loc="left")
            panel.set_xlim(0, 1.2 * max(v or 0 for v in values) or 1)
            panel.set_xticks([])
            panel.spines[["top", "right", "bottom"]].set_visible(False)
