"""The models of a group's channel and traffic, as a scenario gives them."""

import math
from typing import Annotated, ClassVar, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType
from msgspec.structs import replace

from protocol.record import Milliseconds, Record
from protocol.streams import Draws

Decibels = Annotated[float, Meta(ge=-200, le=200)]
Bits = Annotated[int, Meta(ge=1, le=10**9)]
Hertz = Annotated[float, Meta(gt=0, le=1e6)]
Column = str | Annotated[int, Meta(ge=1, le=100_000)]
Profile = Literal["epa", "eva", "etu"]


class Model(Record, frozen=True, kw_only=True, tag_field="model"):
    """One of several kinds of channel or traffic, told apart by the key `model`."""


class TraceFile(Model, frozen=True, kw_only=True):
    """The keys that both kinds of trace share."""

    file: Annotated[str, Meta(min_length=1)]
    time_column: Column | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min", "days"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sample_ms: Milliseconds | None = None
    where: str | tuple[str, ...] = ()
    decimal: Literal["point", "comma"] | None = None
    separator: Literal["tab", "semicolon", "bar", "comma", "space", "none"] | None = None
    # None is "spread" in a run, and "random" in a study or an environment.
    start: Literal["spread", "random"] | None = None
    # If it is given, a file with other content is refused. A record always gives it.
    sha256: str | None = None
    # It comes from a file of format 1, whose migration is not complete until the trace is read.
    format_1: bool | None = None

    def __post_init__(self) -> None:
        if self.time_column is not None and self.sample_ms is not None:
            raise ValueError("has both time_column and sample_ms; keep one")

    @property
    def key(self) -> str:
        """Names the samples that these settings yield."""
        return msgspec.json.encode(replace(self, start=None, sha256=None)).decode()


def start_share(start: str | None, seed: int) -> float:
    """How far around a trace's loop its group is shifted. All of a cell's traces share one draw."""
    return Draws(seed, "trace start").uniform(0) if start == "random" else 0.0


class Rayleigh(Model, frozen=True, kw_only=True, tag="rayleigh"):
    mean_db: Decibels = -3.28
    doppler_hz: Hertz | None = None
    profile: Profile | None = None


class Rician(Model, frozen=True, kw_only=True, tag="rician"):
    mean_db: Decibels = -3.28
    k_db: Annotated[float, Meta(ge=-60, le=60)] = 6.0
    doppler_hz: Hertz | None = None
    profile: Profile | None = None


class ChannelTrace(TraceFile, frozen=True, kw_only=True, tag="trace"):
    column: Column
    unit: Literal["db", "dbm", "loss", "linear", "cqi", "mbps", "kbps", "bps"] | None = None
    missing: str | float | tuple[str | float, ...] = ()
    mean_db: Decibels | None = None
    fading: Literal["none", "rayleigh"] = "none"
    doppler_hz: Hertz | None = None
    profile: Profile | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("doppler_hz", "profile"):
            if getattr(self, key) and self.fading == "none":
                raise ValueError(f'has {key} but no fading; add fading = "rayleigh"')


class RandomPackets(Model, frozen=True, kw_only=True):
    """Sizes are truncated Pareto, as in the paper, unless `packet_bits` fixes them."""

    packet_bits: Bits | None = None
    pareto_shape: Annotated[float, Meta(ge=0.01, le=100)] = 1.2
    pareto_mode_bits: Bits = 2_000
    pareto_cutoff_bits: Bits = 10_000

    def __post_init__(self) -> None:
        if self.pareto_cutoff_bits <= self.pareto_mode_bits:
            raise ValueError("needs pareto_cutoff_bits above pareto_mode_bits; raise the cutoff")


class Poisson(RandomPackets, frozen=True, kw_only=True, tag="poisson"):
    packets_per_ms: Annotated[float, Meta(ge=0, le=1e6)] = 0.1


class OnOff(RandomPackets, frozen=True, kw_only=True, tag="on-off"):
    packets_per_ms: Annotated[float, Meta(ge=0, le=1e6)] = 0.4
    on_ms: Milliseconds = 50.0
    off_ms: Milliseconds = 150.0


class Cyclic(Model, frozen=True, kw_only=True):
    """One packet in each period."""

    # If it is left out, it is "spread" in a run, and "random" in a study or an environment.
    phase: Literal["spread", "random"] | UnsetType = UNSET


class Periodic(Cyclic, frozen=True, kw_only=True, tag="periodic"):
    period_ms: Milliseconds = 20.0
    packet_bits: Bits = 320


class Video(Cyclic, frozen=True, kw_only=True, tag="video"):
    """As in 3GPP TR 38.838, a frame is one packet, with a truncated Gaussian size and jitter."""

    SIZE_DEVIATION: ClassVar = 0.105  # as shares of the mean size
    SIZE_RANGE: ClassVar = 0.5
    JITTER_DEVIATIONS: ClassVar = 2

    fps: Annotated[float, Meta(ge=0.001, le=1e6)] = 60.0
    mbps: Annotated[float, Meta(ge=1e-6, le=1e6)] = 10.0
    jitter_ms: Annotated[float, Meta(ge=0, le=1e6)] = 0.0  # the deviation, before it is truncated

    def __post_init__(self) -> None:
        if self.jitter_ms > self.period_ms:
            raise ValueError(
                f"has jitter_ms above the {self.period_ms:.4g} ms between two frames; lower it"
            )

    @property
    def period_ms(self) -> float:
        return 1e3 / self.fps

    @property
    def mean_bits(self) -> float:
        return self.mbps * 1e6 / self.fps

    @property
    def packet_bits(self) -> int:
        """Of the largest frame."""
        return math.ceil((1 + self.SIZE_RANGE) * self.mean_bits)


class TrafficTrace(TraceFile, frozen=True, kw_only=True, tag="trace"):
    size_column: Column | None = None
    gap_column: Column | None = None
    size_unit: Literal["bytes", "bits", "kilobytes", "kilobits"] | None = None
    gap_to_next: bool | None = None
    cumulative: bool | None = None
    packet_bytes: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    duration_ms: Annotated[float, Meta(ge=0.001, le=1e14)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gap_column and (self.time_column or self.sample_ms):
            raise ValueError("has gap_column as well as time_column or sample_ms; keep one")
        if self.size_column and self.packet_bytes:
            raise ValueError("has both size_column and packet_bytes; keep one")
        if self.gap_to_next and not self.gap_column:
            raise ValueError("has gap_to_next but no gap_column; add it")


class Live(Model, frozen=True, kw_only=True, tag="live"):
    """The IP packets that programs send through a TUN device."""


Channel = Rayleigh | Rician | ChannelTrace
Traffic = Poisson | OnOff | Periodic | Video | TrafficTrace | Live


def is_memoryless(channel: Channel) -> bool:
    """Whether its fading is drawn afresh in each slot."""
    return getattr(channel, "fading", None) != "none" and channel.doppler_hz is None
