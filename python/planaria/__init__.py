"""Predict, plan and measure the repair of erasure-coded storage.

    result = planaria.experiment(backend="simulated", scheme="d-mbr", n=9, k=4, d=6, seed=7)
    result.to_pandas()

Each call takes the flags of the command of its name as keywords, with the same defaults:
`min_mttdl="100y"` is `--min-mttdl 100y`, and `lambda_` is `--lambda`. A bare number is in seconds,
per second or in bytes. Where a flag takes several values, give a list. `trace` is a path or a
pandas DataFrame. `progress` shows a bar, which by default only a terminal or a notebook gets.
"""

from typing import Unpack

from . import _calls, _flags, _native, _policy
from ._errors import BadOptions, Error, Interrupted, PlanariaWarning
from ._keywords import ExperimentKeywords, PlanKeywords, PredictKeywords
from ._policy import NodeView, ObjectView, Policy, WaitUntil
from ._results import Measurements, Plan, Predictions, Result

__version__ = _native.VERSION
__all__ = [
    "BadOptions",
    "Error",
    "Interrupted",
    "Measurements",
    "NodeView",
    "ObjectView",
    "Plan",
    "PlanariaWarning",
    "Policy",
    "Predictions",
    "Result",
    "WaitUntil",
    "experiment",
    "plan",
    "predict",
]


@_flags.takes_flags
def predict(*, progress: bool | None = None, **keywords: Unpack[PredictKeywords]) -> Predictions:
    """Predicts each scheme's repair traffic and durability, and finds its cheapest threshold."""
    return _calls.call("predict", Predictions, keywords, progress)


@_flags.takes_flags
def plan(*, progress: bool | None = None, **keywords: Unpack[PlanKeywords]) -> Plan:
    """Finds the cheapest scheme, n, k, d and threshold. Give `nodes` and `lambda_`, or a trace."""
    return _calls.call("plan", Plan, keywords, progress)


@_flags.takes_flags
def experiment(
    *,
    policy: Policy | None = None,
    progress: bool | None = None,
    **keywords: Unpack[ExperimentKeywords],
) -> Measurements:
    """Churns a cluster, and sets the bytes that repair moved beside the prediction.

    A `policy` decides in the controller's place. All runs share it, so they go one at a time
    unless `jobs` says otherwise. Whatever it raises comes out of this call.

    Ctrl-C raises `Interrupted` and a failure raises `Error`. Either has the `result` so far.
    """
    adapter = None
    if policy is not None:
        adapter = _policy.Adapter(policy)
        if keywords.get("jobs") is None:
            keywords["jobs"] = 1
    return _calls.call("experiment", Measurements, keywords, progress, adapter)
