"""The keywords of each call, for type checkers. Nothing here decides what a call accepts."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from os import PathLike
from typing import Protocol, TypedDict


class Table(Protocol):
    """A pandas DataFrame."""

    @property
    def to_csv(self) -> object: ...


Count = int | None
Text = str | None
Number = float | str | None
"""A number, or text with a unit as the flag takes it: "1/30d", "64KiB", "20Mbit/s" or "25%"."""
Duration = Number | timedelta
Path = str | PathLike[str] | None


class Common(TypedDict, total=False):
    scheme: Text | Iterable[str]
    lambda_: Number
    mu: Number
    rho: Number | Iterable[float]
    timing: Text
    min_mttdl: Duration
    link: Number | Mapping[str, float | str]
    channel: Number
    mixed: bool
    burst: Count
    nodes: Count
    objects: Count
    size: Number
    seed: Count
    placement: Text
    returns: bool
    grace: Duration
    trace: Path | Table
    trace_unit: Text
    trace_columns: Text | Mapping[str, str | int]
    trace_dates: Text
    trace_range: Text
    area: Text
    max_gap: Duration
    skip_bad_rows: bool


class Design(TypedDict, total=False):
    n: Count
    k: Count
    d: Count
    tau: Count | str | Iterable[int]
    group: Count
    repair_every: Duration | Iterable[float | str | timedelta]
    start_chance: Text | Mapping[int, float]


class PredictKeywords(Common, Design, total=False):
    pass


class PlanKeywords(Common, total=False):
    max_fragments: Count
    max_overhead: Number
    pool_margin: Number
    burst_margin: Number


class ExperimentKeywords(Common, Design, total=False):
    file: Path
    cycles: Count
    precision: Number
    sampling: Text
    backend: Text
    project: Text
    transport: Text
    churn: Text
    reads: Number
    jobs: Count
    recovered: Path
