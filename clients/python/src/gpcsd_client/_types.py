"""The fields of requests and results that have typed methods. Each means what it does in the API."""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, TypedDict

Span = tuple[float, float]
DepthAxis = Literal["down", "up"]
Landmark = Literal["early_sink", "crossover", "surface"]
TrialMatching = Literal["by_number", "in_order"]


class Layer(TypedDict):
    name: str
    from_um: float
    to_um: float


class Description(TypedDict, total=False):
    name: str | None
    notes: str | None
    tags: dict[str, str] | None
    layers: Sequence[Layer] | None
    depth_axis: DepthAxis | None


class EventOptions(TypedDict, total=False):
    event_column: str
    condition_column: str
    time_unit: Literal["s", "ms", "us"]
    decimal: Literal["point", "comma"]


class Part(TypedDict, total=False):
    """What a source keeps. `array` is for a prediction, and `select` for a recording."""

    array: str
    select: dict[str, Any]
    group: str
    conditions: Sequence[str]
    positions: Sequence[int]
    layers: Sequence[str]
    depth_um: Span
    one_per_layer: bool


class ContrastOptions(TypedDict, total=False):
    baseline_ms: Span
    window_ms: Span
    paired: bool
    match_trials: TrialMatching
    permutations: int
    threshold: float
    seed: int


class LandmarkOptions(TypedDict, total=False):
    conditions: Sequence[str]
    shank: int
    depth_um: Span
    window_ms: Span
    depth_axis: DepthAxis
    find: Sequence[Landmark]
    seed: int


class TorusOptions(TypedDict, total=False):
    submodel: Literal["auto", "differences", "differences_marginals", "full"]
    alpha: float
    correction: Literal["bonferroni", "fdr", "none"]
    bootstrap: int
    seed: int


class CoherenceOptions(TypedDict, total=False):
    time_bandwidth: float
    range_hz: Span
    bands_hz: Sequence[Span]
    segment_ms: float
    alpha: float
    match_trials: TrialMatching


class Criteria(TypedDict, total=False):
    threshold_sd: float
    boundary_sd: float
    min_gap_ms: float
    min_duration_ms: float
    max_duration_ms: float
    align: Literal["envelope", "trough", "crest"]


class Event(TypedDict):
    time_ms: float
    start_ms: float
    end_ms: float
    peak_sd: float


class Site(TypedDict):
    index: int
    position_um: list[float]
    layer: str | None


class ModulatedPair(TypedDict):
    phase: Site
    amplitude: Site
    modulation_index: float
    chance_index: float
    corrected_p_value: float
    preferred_phase_rad: float


class Cluster(TypedDict):
    sign: int
    mass: float
    p_value: float
    points: int
    extent_um: list[list[float]]
    extent_ms: list[float]
    peak_um: list[float]
    peak_ms: float
    extent_hz: NotRequired[list[float]]
    peak_hz: NotRequired[float]


class Depth(TypedDict):
    """Where a landmark is. The job's `result` has the rest of its evidence."""

    depth_um: float
    depth_interval_um: list[float]


class EarlySink(Depth):
    onset_ms: float
    onset_interval_ms: list[float]
    peak_ms: float
    peak_csd: float
    extent_um: list[float]


class Peak(TypedDict):
    frequency_hz: float
    power: float
    prominence: float


class Edge(TypedDict):
    """Those that may be missing come with a torus graph."""

    nodes: list[int]
    plv: float
    phase_lag_rad: float
    ppc: float
    rayleigh_p_value: float
    partial_plv: NotRequired[float | None]
    partial_plv_ci: NotRequired[list[float] | None]
    p_value: NotRequired[float | None]
    significant: NotRequired[bool | None]


class GroupCoupling(TypedDict):
    groups: list[str]
    mean_plv: float
    p_value: NotRequired[float | None]
    significant: NotRequired[bool | None]


class CouplingSlice(TypedDict):
    time_ms: float | None
    edges: list[Edge]
    groups: list[GroupCoupling]
    layers: list[dict[str, Any]]
