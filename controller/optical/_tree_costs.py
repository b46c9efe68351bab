"""What a tree of arcs costs in a given mode: its noise, and where its filters can be narrow."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from controller.optical._receiver import Receiver
from controller.optical.equipment import Equipment, Mode
from controller.optical.quality import Quality, linear
from controller.optical.spectrum import slices
from controller.trees.graph import Graph

Shape = dict[int, int]  # the arc into each node but the source; parents come first


class Format:
    """A mode as the search sees it. Widths are in slices."""

    def __init__(self, mode: Mode, equipment: Equipment, narrowing: bool) -> None:
        self.mode = mode
        self.wide = slices(mode.width_ghz)
        penalties_db = equipment.narrow_penalties_db(mode) if narrowing else ()
        self.narrow = slices(mode.narrow_ghz) if penalties_db and mode.narrow_ghz else self.wide
        self.saving = self.wide - self.narrow
        self.receiver = Receiver(mode, equipment.line)
        own_db, usual_db = mode.transmitter_osnr_db, equipment.line.transmitter_osnr_db
        self.has_penalties = bool(mode.penalties) or (own_db is not None and own_db < usual_db)
        need_db = self.receiver.required_gsnr_db + equipment.margin_db
        self.needs_db = [need_db + penalty_db for penalty_db in (0, *penalties_db)]
        self.limits = [linear(-need_db) for need_db in reversed(self.needs_db)]
        self.limit = self.limits[-1]

    def allowance(self, noise: float) -> int:
        """How many narrow filters a receiver can stand; -1 if it fails even with none."""
        return len(self.limits) - 1 - bisect_right(self.limits, noise)


class Design(NamedTuple):
    """A shape in which every receiver keeps its margin."""

    cost: int  # slices, over all links
    format: Format
    shape: Shape
    narrow: set[int]  # arcs
    noise: dict[int, float]  # at each receiver on it


class Assessor:
    def __init__(self, graph: Graph, quality: Quality) -> None:
        self.graph = graph
        self.quality = quality

    def noises(self, source: int, shape: Shape) -> dict[int, float]:
        tail, quality = self.graph.tail, self.quality
        noise = {source: quality.source_noise[source]}
        droop, first = quality.lines.droop, noise[source]
        for node, arc in shape.items():
            before = noise[tail[arc]]
            noise[node] = before + quality.arc_noise[arc] * (1 + droop * (before - first))
        if quality.switched:
            outputs = Counter(tail[arc] for arc in shape.values())
            split = {
                node: quality.splitting_noise(node, count) - quality.splitting_noise(node, 1)
                for node, count in outputs.items()
            }
            for node, arc in shape.items():
                noise[node] = noise[tail[arc]] + quality.arc_noise[arc] + split[tail[arc]]
        return noise

    def design(
        self,
        source: int,
        shape: Shape,
        receivers: Iterable[int],
        form: Format,
        forced: Collection[int] = (),
    ) -> Design | None:
        """The shape with as many narrow filters as its receivers can stand, `forced` among them.

        A filter lower down troubles only some of the receivers that one above it does, so
        narrowing from the leaves up is optimal.
        """
        tail = self.graph.tail
        everywhere = self.noises(source, shape)
        dropping = self.quality.drop_noise
        noise = {node: everywhere[node] + dropping[node] for node in receivers if node in shape}
        spare = {node: form.allowance(level) for node, level in noise.items()}
        for node, level in noise.items() if form.has_penalties else ():
            spare[node] = form.allowance(level * linear(self.penalty_db(shape, node, level, form)))
        if forced:
            behind = self.filters_before(source, shape, forced)
            spare = {node: count - behind[node] for node, count in spare.items()}
        if not spare or min(spare.values()) < 0:
            return None
        narrow = set(forced)
        for node, arc in reversed(shape.items()) if form.saving else ():
            left = spare[node]
            if left and arc not in narrow:
                narrow.add(arc)
                left -= 1
            if left <= spare.get(tail[arc], left):
                spare[tail[arc]] = left
        cost = form.wide * len(shape) - form.saving * len(narrow)
        return Design(cost, form, shape, narrow, noise)

    def penalty_db(self, shape: Shape, node: int, noise: float, form: Format) -> float:
        """What a receiver's mode loses besides noise and narrow filters."""
        lines = self.quality.lines
        along = [lines.sites[node].impairments]
        while node in shape:
            along.append(lines.ways[shape[node]].impairments)
            node = self.graph.tail[shape[node]]
        impairments = tuple(map(sum, zip(*along, strict=True)))
        return form.receiver.penalty_db(noise, lines.transmitter_noise, impairments)

    def filters_before(self, source: int, shape: Shape, narrow: Collection[int]) -> dict[int, int]:
        count = {source: 0}
        for node, arc in shape.items():
            count[node] = count[self.graph.tail[arc]] + (arc in narrow)
        return count

    def trimmed(self, source: int, shape: Shape, receivers: Iterable[int]) -> Shape:
        """The part of a shape, in any order, that leads to receivers."""
        tail = self.graph.tail
        kept: Shape = {}
        for node in receivers:
            climbed = []
            while node in shape and node not in kept:
                climbed.append(node)
                node = tail[shape[node]]
            if node == source or node in kept:
                for node in reversed(climbed):
                    kept[node] = shape[node]
        return kept

    def full_nodes(self, source: int, shape: Shape) -> list[int]:
        """The nodes that cannot split, once for each link that they feed."""
        tails = (self.graph.tail[arc] for arc in shape.values())
        return [node for node in tails if node != source and not self.graph.splitting[node]]
