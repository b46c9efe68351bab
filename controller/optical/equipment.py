"""The optical plant as data. Every default is an assumption that a file can replace."""

from dataclasses import dataclass, field

from topologies.errors import InputError

ANCHOR_GHZ = 193_100.0  # ITU-T G.694.1
STEP_GHZ = 6.25
SLICE_GHZ = 12.5
LOWEST_GHZ, HIGHEST_GHZ = 175_000.0, 240_000.0  # the U band to the O band


@dataclass(frozen=True)
class Mode:
    """A transceiver setting. `required_gsnr_db` is in 0.1 nm, for the line's reference channel."""

    modulation: str
    bit_rate_gbps: float
    width_ghz: float
    required_gsnr_db: float
    narrow_ghz: float | None = None

    def __post_init__(self) -> None:
        what = f"{self.modulation} at {self.bit_rate_gbps:g} Gb/s"
        for key, width in (("width_ghz", self.width_ghz), ("narrow_ghz", self.narrow_ghz)):
            if width is not None and (width <= 0 or width % SLICE_GHZ):
                raise InputError(f"{what} has {key} {width:g}; use a multiple of 12.5 above 0")
        if self.narrow_ghz is not None and self.narrow_ghz >= self.width_ghz:
            raise InputError(f"{what} has a narrow_ghz that is not below width_ghz; lower it")


@dataclass(frozen=True)
class Line:
    """Fibre and amplifiers, and the load under which their noise is worked out."""

    loss_db_per_km: float = 0.2
    dispersion_ps_per_nm_km: float = 16.7
    gamma_per_w_km: float = 1.27
    noise_figure_db: float = 6.5
    raman_above_db: float = 27.0  # a span that loses more ends in a hybrid Raman amplifier
    raman_noise_figure_db: float = 0.5
    span_km: float = 90.0
    max_span_km: float = 150.0
    launch_dbm: float = 0.0  # per reference channel, into a span that loses 20 dB
    node_loss_db: float = 20.0  # every node is padded to this, and a booster makes it up
    symbol_rate_gbd: float = 32.0
    spacing_ghz: float = 50.0
    channels: int = 96
    transmitter_osnr_db: float = 40.0
    add_drop_osnr_db: float = 38.0


@dataclass(frozen=True)
class Splitting:
    """A node loses `through_db`, and `per_doubling_db` each time that its split doubles."""

    through_db: float
    per_doubling_db: float = 3.0


DEFAULT_MODES = (
    Mode("PM-QPSK", 100, 50.0, 11.0, 37.5),
    Mode("PM-8QAM", 100, 37.5, 15.0, 25.0),
    Mode("PM-16QAM", 100, 25.0, 18.0),
    Mode("PM-QPSK", 200, 87.5, 11.0, 75.0),
    Mode("PM-8QAM", 200, 62.5, 15.0, 50.0),
    Mode("PM-16QAM", 200, 50.0, 18.0, 37.5),
    Mode("PM-QPSK", 400, 162.5, 11.0, 150.0),
    Mode("PM-8QAM", 400, 112.5, 15.0, 100.0),
    Mode("PM-16QAM", 400, 87.5, 18.0, 75.0),
)


@dataclass(frozen=True)
class Equipment:
    modes: tuple[Mode, ...] = DEFAULT_MODES
    margin_db: float = 2.0
    narrow_penalty_db: tuple[float, ...] = (1.0, 1.8, 2.7, 3.7, 4.8, 6.0)  # behind 1, 2, ...
    band_ghz: tuple[float, float] = (191_300.0, 196_100.0)
    reserved_ghz: tuple[tuple[float, float], ...] = ()
    guard_ghz: float = 0.0
    architecture: str = "broadcast-and-select"  # of the nodes that state none
    broadcast_and_select: Splitting = Splitting(14.0)
    switch_and_select: Splitting = Splitting(18.0)
    line: Line = field(default_factory=Line)

    def __post_init__(self) -> None:
        for key, ranges in (("band_ghz", [self.band_ghz]), ("reserved_ghz", self.reserved_ghz)):
            for low, high in ranges:
                if not LOWEST_GHZ <= low < high <= HIGHEST_GHZ:
                    raise InputError(
                        f"{key} has the impossible range {low:.10g} to {high:.10g}; give the low "
                        f"edge first, in GHz from {LOWEST_GHZ:.0f} to {HIGHEST_GHZ:.0f}"
                    )
        if not 0 <= self.guard_ghz <= 1000 or self.guard_ghz % STEP_GHZ:
            raise InputError(f"guard_ghz is {self.guard_ghz:g}; use a multiple of 6.25 up to 1000")
        if [0, *self.narrow_penalty_db] != sorted([0, *self.narrow_penalty_db]):
            raise InputError("narrow_penalty_db falls; list the total behind 1, 2, ... filters")
        if not self.modes:
            raise InputError("modes is empty; list at least one, or leave the key out")
        if len({(mode.modulation, mode.bit_rate_gbps) for mode in self.modes}) < len(self.modes):
            raise InputError("two modes share a modulation and a bit rate; rename one")

    def modes_for(self, bit_rate_gbps: float) -> list[Mode]:
        """The modes that carry this bit rate, the narrowest first."""
        modes = [mode for mode in self.modes if mode.bit_rate_gbps == bit_rate_gbps]
        if not modes:
            rates = ", ".join(f"{rate:g}" for rate in sorted({m.bit_rate_gbps for m in self.modes}))
            raise InputError(
                f"no transceiver mode carries {bit_rate_gbps:g} Gb/s; use a bit rate of {rates}, "
                "or add a mode in an equipment file"
            )
        return sorted(modes, key=lambda mode: (mode.width_ghz, mode.required_gsnr_db))
