"""Signal quality. "Noise" is noise over signal in 0.1 nm, the inverse of GSNR, so it adds up."""

from collections import Counter
from math import asinh, ceil, exp, floor, log, log2, log10, pi

from controller.optical.equipment import ANCHOR_GHZ, Equipment, Line
from topologies.model import Link, Topology

PLANCK_J_S = 6.62607015e-34
LIGHT_M_PER_S = 299_792_458.0
REFERENCE_HZ = 12.5e9  # 0.1 nm
CARRIER_HZ = ANCHOR_GHZ * 1e9
DESIGN_SPAN_LOSS_DB = 20.0
MIN_SPAN_LOSS_DB = 10.0  # shorter spans are padded, to keep amplifiers in their gain range
POWER_RANGE_DB = (-2.0, 3.0)


def linear(decibels: float) -> float:
    return float(10 ** (max(-300.0, min(300.0, decibels)) / 10))


def gsnr_db(noise: float) -> float:
    return -10 * log10(noise)


def _amplifier_noise(noise_figure_db: float, input_dbm: float) -> float:
    return PLANCK_J_S * CARRIER_HZ * REFERENCE_HZ * linear(noise_figure_db - input_dbm + 30)


def _span_noise(line: Line, length_km: float, loss_db_per_km: float) -> float:
    """One span's amplifier noise and nonlinear interference."""
    fibre_loss_db = length_km * loss_db_per_km
    loss_db = max(fibre_loss_db, MIN_SPAN_LOSS_DB)
    # The best launch power rises by a third of a span's loss, in dB.
    offset_db = min(max((loss_db - DESIGN_SPAN_LOSS_DB) / 3, POWER_RANGE_DB[0]), POWER_RANGE_DB[1])
    launch_dbm = line.launch_dbm + offset_db
    # Poggiolini's closed-form GN model, for the centre channel of an evenly loaded comb.
    alpha = max(loss_db_per_km, 0.01) * log(10) / 10 / 1e3
    effective_m = (1 - exp(-alpha * length_km * 1e3)) / alpha
    beta2 = line.dispersion_ps_per_nm_km * 1e-6 * LIGHT_M_PER_S / (2 * pi * CARRIER_HZ**2)
    rate_hz = line.symbol_rate_gbd * 1e9
    density = linear(launch_dbm - (loss_db - fibre_loss_db) - 30) / rate_hz
    comb = line.channels ** (2 * min(1.0, line.symbol_rate_gbd / line.spacing_ghz))
    spread = asinh(pi**2 / 2 * beta2 / alpha * rate_hz**2 * comb) * alpha / (pi * beta2)
    interference = 8 / 27 * (line.gamma_per_w_km / 1e3 * density * effective_m) ** 2 * spread
    figure_db = (
        line.raman_noise_figure_db if loss_db > line.raman_above_db else line.noise_figure_db
    )
    return _amplifier_noise(figure_db, launch_dbm - loss_db) + interference * REFERENCE_HZ / rate_hz


def _booster_noise(line: Line, node_loss_db: float) -> float:
    return _amplifier_noise(
        line.noise_figure_db, line.launch_dbm - max(node_loss_db, line.node_loss_db)
    )


def link_noise(link: Link, line: Line) -> float:
    """The noise of a link's booster and spans, or what its `gsnr_db` states."""
    if link.gsnr_db is not None:
        return linear(-link.gsnr_db)
    loss = line.loss_db_per_km if link.loss_db_per_km is None else link.loss_db_per_km
    noise = _booster_noise(line, line.node_loss_db)
    for length_km in link.spans_km or (link.cost("km"),):
        count = 1
        if length_km > line.max_span_km:
            ideal, fewest = length_km / line.span_km, ceil(length_km / line.max_span_km)
            choices = (max(fewest, floor(ideal)), max(fewest, ceil(ideal)))
            count = min((abs(length_km / n - line.span_km), n) for n in choices)[1]
        noise += count * _span_noise(line, length_km / count, loss)
    return noise


class Quality:
    """The noise on each arc of a network, numbered as in `controller.trees.graph`."""

    def __init__(self, topology: Topology, equipment: Equipment) -> None:
        self._equipment = equipment
        line = equipment.line
        self.terminal_noise = linear(-line.transmitter_osnr_db) + linear(-line.add_drop_osnr_db)
        self._degree = Counter(topology.index[end] for x in topology.links for end in (x.a, x.b))
        self.switched = {
            position
            for position, node in enumerate(topology.nodes)
            if (node.architecture or equipment.architecture) == "switch-and-select"
        }
        self._splitting = [node.splitting for node in topology.nodes]
        self.arc_noise: list[float] = []  # when the arc is its node's only output
        for link in topology.links:
            noise = link_noise(link, line)
            for end in (link.a, link.b):
                self.arc_noise.append(noise + self.splitting_noise(topology.index[end], 1))

    def splitting_noise(self, node: int, outputs: int) -> float:
        """What each link gains from a node that loses more than nodes are padded to.

        A broadcast-and-select node always splits to every degree; a switch-and-select node
        splits only among the outputs in use.
        """
        equipment, line = self._equipment, self._equipment.line
        if node in self.switched:
            design, ways = equipment.switch_and_select, outputs
        else:
            design = equipment.broadcast_and_select
            ways = self._degree[node] if self._splitting[node] else 1
        loss_db = design.through_db + design.per_doubling_db * log2(ways)
        return _booster_noise(line, loss_db) - _booster_noise(line, line.node_loss_db)
