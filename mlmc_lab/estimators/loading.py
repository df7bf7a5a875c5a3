"""Open a run that `run/saving.py` wrote. Files of every earlier release must open too."""

import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlmc_lab.estimators.curves import CurveResult, MultilevelCurve
from mlmc_lab.estimators.extrapolation import RichardsonRomberg
from mlmc_lab.estimators.multi_index import MultiIndex
from mlmc_lab.estimators.multilevel import FixedLevels, Multilevel
from mlmc_lab.estimators.quasi.driver import MultilevelQmc
from mlmc_lab.estimators.quasi.levels import QmcLevels
from mlmc_lab.estimators.restarting import RestartingMultilevel
from mlmc_lab.estimators.run import saving
from mlmc_lab.estimators.run.goal import Goal
from mlmc_lab.estimators.run.look_ahead import LookAhead
from mlmc_lab.estimators.run.loop import Checkpoint
from mlmc_lab.estimators.run.method import Plan
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.sampling import (
    Batch,
    IndependentLevels,
    Moments,
    Tally,
    Workers,
    contract,
    depth,
    hierarchy_of,
)
from mlmc_lab.sampling.curve_levels import CurveLevels, CurveTally
from mlmc_lab.sampling.errors import SamplerError
from mlmc_lab.sampling.moments import MultiOutputTally, ShiftTally
from mlmc_lab.sampling.multi_index_levels import MultiIndexLevels
from mlmc_lab.sampling.sample_log import SampleLog, SamplerIdentity

_METHODS: dict[Any, Any] = {
    kind.saved_as: kind
    for kind in (
        Multilevel,
        FixedLevels,
        RestartingMultilevel,
        RichardsonRomberg,
        MultilevelQmc,
        MultiIndex,
        MultilevelCurve,
    )
}
_HIERARCHIES = {
    kind.saved_as: kind for kind in (QmcLevels, MultiIndexLevels, CurveLevels, IndependentLevels)
}


def load(path: str | os.PathLike, sampler: Any = None, *, cost: Any = None) -> Result:
    """Open a file that `Result.save` wrote.

    Args:
        path: the file.
        sampler: the sampler of the saved run. A few of its batches are drawn again, to check that
            it is the same. Without it, the result can be read but not resumed.
        cost: the `cost=` of the saved run, if it had one. It is needed only for new levels.

    Returns:
        The saved `Result`. Resuming it gives exactly the same numbers as resuming the original.

    Raises:
        ValueError: if the file is damaged, or comes from a later release.
        SamplerError: if the sampler is not the one that made the file.

    Example:
        >>> call = ml.Problem(ml.GBM(), ml.Call(0.9), "milstein")
        >>> ml.mlmc(call, eps=1e-2, seed=1).save("run.json")
        >>> result = ml.load("run.json", call).resume(eps=1e-4)
        >>> round(result.estimate, 3)
        0.167

    References:
        Chapter 26.
    """
    file = saving.read_file(Path(path).expanduser())
    result = _read_result(file["result"])
    if file["sampler"] is None:  # an entry of some run's history
        return result
    identity = _read_identity(file["sampler"])
    base, hierarchy = _hierarchies(identity, sampler, cost)
    sample_log = SampleLog(check_batches=identity.check_batches, fingerprints=identity.fingerprints)
    if sampler is not None:
        try:
            sample_log.check_unchanged(hierarchy, Workers(1))
        except SamplerError as error:
            if not identity.fingerprints and _has_been_corrected(sampler):
                return _without_samples(result, file["run"], identity, base)
            remedy = "To read the result alone, call load without a sampler."
            raise SamplerError(f"{path} was saved with another sampler. {error} {remedy}") from None
    run = file["run"] and _read_run(file["run"], result, base, hierarchy, sample_log)
    return replace(result, sampler_identity=identity, checkpoint=run and Checkpoint(run))


def _has_been_corrected(sampler: Any) -> bool:
    """Whether this sampler was corrected after the files without fingerprints. See CHANGELOG.md."""
    has_exit_payoff = hasattr(sampler, "domain") and getattr(sampler, "payoff", None) is not None
    return has_exit_payoff or getattr(sampler, "scheme", None) == "tamed"


def _without_samples(
    result: Result, saved: Any, identity: SamplerIdentity, hierarchy: Any
) -> Result:
    """The saved result. Resuming it starts again, so that old and new samples are not mixed."""
    no_samples: Any = {"tallies": [], "unfinished": None, "overhead": 0.0}
    run = saved and _read_run(saved | no_samples, result, hierarchy, hierarchy, SampleLog())
    return replace(result, sampler_identity=identity, checkpoint=run and Checkpoint(run))


def _hierarchies(identity: SamplerIdentity, sampler: Any, cost: Any) -> tuple[Any, Any]:
    """The levels of the sampler as it is given, and at the depth that the run had reached."""
    settings, cost = identity.settings, _cost_function(identity.costs, cost)
    if sampler is None:
        return (identity.kind(None, cost, **settings),) * 2
    if identity.kind is MultiIndexLevels:
        contract.check_sampler(sampler)
        return (MultiIndexLevels(sampler, cost, **settings),) * 2
    if identity.kind is QmcLevels:
        construction = settings["options"].get("construction")
        base: Any = QmcLevels.of(
            sampler, cost, settings["points"], settings["shifts"], construction
        )
    elif identity.kind is CurveLevels:
        base = CurveLevels(contract.snapshot(sampler), cost, contract.refinement(sampler))
    else:
        base = hierarchy_of(sampler, cost)
    if base.refinement != settings["refinement"]:
        raise SamplerError(
            f"The run was saved with another sampler, whose refinement is {settings['refinement']} "
            f"and not {base.refinement}."
        )
    base = base.started_later(settings.get("coarsest", 0))
    return base, depth.levels_at_depth(base, settings.get("stream_offset", 0))


def _cost_function(saved: dict[Any, float], given: Any) -> Any:
    if given is None:
        return partial(_saved_cost, saved) if saved else None
    if not saved or not all(math.isclose(given(label), C) for label, C in saved.items()):
        raise ValueError(f"cost is not that of the saved run, which had {saved or 'none'}")
    return given


def _saved_cost(saved: dict[Any, float], label: Any) -> float:
    if label not in saved:
        raise ValueError(
            f"The saved run had a cost function, and now needs its value for {label}. A file "
            "cannot hold a function, so give it again: load(path, sampler, cost=...)."
        )
    return saved[label]


def _read_result(saved: dict[str, Any]) -> Result:
    fields = {name: saved[name] for name in saving.PLAIN_KEYS if name in saved}
    fields.setdefault("warning_codes", ["unknown"] * len(saved["warnings"]))  # an older file
    fields |= {
        name: _array(saved[name])
        for name in saving.NUMBER_KEYS + saving.ARRAY_KEYS + saving.CURVE_KEYS
        if name in saved
    }
    kind = CurveResult if "curve" in saved else Result
    return kind(**fields, history=tuple(map(_read_result, saved["history"])))


def _read_identity(saved: dict[str, Any]) -> SamplerIdentity:
    fields = {key: name for name, key in saving.SETTING_KEYS.items()}
    settings = {fields.get(key, key): _tuples(value) for key, value in saved["settings"].items()}
    batches = [(Batch(*batch), _read_tally(tally)) for batch, tally in saved["batches"]]
    check_batches = {batch.level: (batch, tally) for batch, tally in batches}
    costs, fingerprints = dict(_tuples(saved["costs"])), saved.get("fingerprints", {})
    return SamplerIdentity(
        _HIERARCHIES[saved["kind"]], settings, costs, check_batches, fingerprints
    )


def _read_run(saved: Any, result: Result, base: Any, hierarchy: Any, sample_log: SampleLog) -> Run:
    kind, goal = _METHODS[saved["method"]], Goal(**saved["goal"])
    extra = (base, Multilevel.plan_from) if kind is RestartingMultilevel else ()
    method = kind(hierarchy, goal, *extra)
    look_ahead = saved.get("look", {"tallies": []})
    return Run(
        method,
        result.seed,
        overhead=saved["overhead"],
        seconds=result.seconds,
        sample_log=replace(sample_log, tallies=list(map(_read_tally, saved["tallies"]))),
        look_ahead=LookAhead(
            **look_ahead
            | {"tallies": {l: _read_tally(tally) for l, tally in look_ahead["tallies"]}}
        ),
        unfinished=saved["unfinished"] and Plan(*saved["unfinished"]),
        history=result.history,
        warned=saved["warned"],
    )


def _read_tally(saved: dict[str, Any]) -> Tally:
    def moments(numbers: list[Any]) -> Moments:
        return Moments(*map(_array, numbers))

    fields = {name: saved[name] for name in saving.TALLY_KEYS if name in saved}
    fields |= {name: moments(saved[name]) for name in ("correction", "fine")}
    if "outputs" in saved:
        return MultiOutputTally(**fields, parts=tuple(map(_read_tally, saved["outputs"])))
    if "shift_means" in saved:
        return ShiftTally(**fields, shift_means=tuple(saved["shift_means"]))
    if "points" in saved:
        return CurveTally(**fields, points=tuple(map(moments, saved["points"])))
    return Tally(**fields)


def _array(x: Any) -> Any:
    return np.array(x) if isinstance(x, list) else x


def _tuples(x: Any) -> Any:
    return tuple(map(_tuples, x)) if isinstance(x, list) else x
