"""Results in files. Every later release must open what this one writes: see `book/api.md`.

The keys are spelt out here, so that renaming something in the package cannot change the format.
"""

import hashlib
import json
import math
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlmc_lab._files import write_whole
from mlmc_lab.estimators import depth
from mlmc_lab.estimators.curves import Curve, CurveResult
from mlmc_lab.estimators.extrapolation import Weighted
from mlmc_lab.estimators.goal import Goal
from mlmc_lab.estimators.look import Look
from mlmc_lab.estimators.method import Plan
from mlmc_lab.estimators.multi_index import MultiIndex
from mlmc_lab.estimators.multilevel import Fixed, Multilevel
from mlmc_lab.estimators.quasi.cubes import Cubes, ShiftTally
from mlmc_lab.estimators.quasi.driver import Quasi
from mlmc_lab.estimators.results import Result
from mlmc_lab.estimators.run import Run
from mlmc_lab.sampling import Batch, Moments, Samples, Tally, Workers, contract, hierarchy_of
from mlmc_lab.sampling.columns import Columns, CurveTally
from mlmc_lab.sampling.corners import Corners
from mlmc_lab.sampling.errors import SamplerError
from mlmc_lab.sampling.ledger import Ledger, Origin
from mlmc_lab.sampling.moments import Outputs

FORMAT, VERSION = "mlmc-lab result", 1
_HEADER = f'{{"format": "{FORMAT}"'.replace(" ", "").encode()  # how a file starts, but for spaces

_METHODS: dict[str, Any] = {
    "mlmc": Multilevel,
    "mlmc, fixed levels": Fixed,
    "mlmc, restarting": depth.Restarting,
    "ml2r": Weighted,
    "mlqmc": Quasi,
    "mimc": MultiIndex,
    "mlmc_curve": Curve,
}
_KINDS: dict[str, Any] = {
    "cubes": Cubes,
    "corners": Corners,
    "columns": Columns,
    "samples": Samples,
}
_AS_THEY_ARE = ["method", "converged", "cost", "seconds", "seed", "warnings"]
_NUMBERS = ["estimate", "standard_error", "bias", "eps"]  # or arrays, for several outputs
_ARRAYS = ["levels", "samples", "means", "variances", "costs"]
_CURVE = ["curve", "curve_errors"]
_GOAL = ["eps", "budget", "max_cost", "alpha", "pilot", "min_level", "max_level"]
_GOAL += ["rtol", "atol", "finest", "keeps_levels"]
_TALLY = ["cost", "batches", "own_generator", "repeats", "exact", "cost_is_known"]
_NOT_FINITE = {"Infinity": math.inf, "-Infinity": -math.inf, "NaN": math.nan}  # JSON lacks them


def save(result: Result, path: str | os.PathLike) -> None:
    content = _plain(
        {
            "result": _write_result(result),
            "sampler": result._origin and _write_origin(result._origin),
            "run": result._resume and _write_run(result._resume),
        }
    )
    file = {"format": FORMAT, "version": VERSION, "sha256": _digest(content), **content}
    _check_replaceable(target := Path(path).expanduser())
    write_whole(target, json.dumps(file, allow_nan=False).encode() + b"\n")


def _check_replaceable(path: Path) -> None:
    if not path.is_file():
        return
    if not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(f"{path} is read-only, so it was left alone. Choose another name.")
    with path.open("rb") as file:
        start = b"".join(file.read(100).split())
    if start and not start.startswith(_HEADER):
        raise FileExistsError(
            f"{path} is not a saved run, so it was left alone. Choose another name, or delete it."
        )


def load(path: str | os.PathLike, sampler: Any = None, *, cost: Any = None) -> Result:
    """Open what `Result.save` wrote. Its `resume` gives the bits that the saved result's would.

    Args:
        sampler: that of the saved run. A few of its batches are drawn again, to make sure. Without
            it the result can be read, but not resumed.
        cost: the `cost=` of the saved run, if it had one. It is needed only for new levels.

    Raises:
        ValueError: if the file is damaged, or comes from a later release.
        SamplerError: if the sampler is not the one that made the file.
    """
    file = _open(Path(path).expanduser())
    result = _read_result(file["result"])
    if file["sampler"] is None:  # an entry of some run's history
        return result
    origin = _read_origin(file["sampler"])
    base, hierarchy = _hierarchies(origin, sampler, cost)
    ledger = Ledger(witnesses=origin.witnesses, description=origin.description)
    if sampler is not None:
        try:
            ledger.check_unchanged(hierarchy, Workers(1))
        except SamplerError as error:
            if not origin.description and _has_been_corrected(sampler):
                return _with_no_samples_to_keep(result, file["run"], origin, base)
            remedy = "To read the result alone, call load without a sampler."
            raise SamplerError(f"{path} was saved with another sampler. {error} {remedy}") from None
    run = file["run"] and _read_run(file["run"], result, base, hierarchy, ledger)
    return replace(result, _origin=origin, _resume=run)


def _has_been_corrected(sampler: Any) -> bool:
    """Whether it drew other samples when files had no fingerprints. See CHANGELOG.md."""
    has_exit_payoff = hasattr(sampler, "domain") and getattr(sampler, "payoff", None) is not None
    return has_exit_payoff or getattr(sampler, "scheme", None) == "tamed"


def _with_no_samples_to_keep(result: Result, saved: Any, origin: Origin, hierarchy: Any) -> Result:
    """The result as it was saved. To resume it starts afresh, as the two must not be mixed."""
    afresh: Any = {"tallies": [], "unfinished": None, "overhead": 0.0}
    run = saved and _read_run(saved | afresh, result, hierarchy, hierarchy, Ledger())
    return replace(result, _origin=origin, _resume=run)


def _open(path: Path) -> dict[str, Any]:
    try:
        file = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is no saved result: it is not JSON.") from error
    if not isinstance(file, dict) or file.get("format") != FORMAT:
        raise ValueError(f"{path} is damaged, or is no saved result: Result.save did not write it.")
    if type(version := file.get("version")) is int and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release can read "
            f"({VERSION}). Upgrade mlmc_lab."
        )
    content = {key: file.get(key) for key in ("result", "sampler", "run")}
    if version != VERSION or file.get("sha256") != _digest(content):
        raise ValueError(f"{path} is damaged: it has been changed since it was saved.")
    return _unplain(content)


def _hierarchies(origin: Origin, sampler: Any, cost: Any) -> tuple[Any, Any]:
    """The levels of the sampler as it is given, and at the depth that the run had reached."""
    settings, cost = origin.settings, _cost_function(origin.costs, cost)
    if sampler is None:
        return (origin.kind(None, cost, **settings),) * 2
    if origin.kind is Corners:
        contract.check_sampler(sampler)
        return (Corners(sampler, cost, **settings),) * 2
    if origin.kind is Cubes:
        construction = settings["options"].get("construction")
        base: Any = Cubes.of(sampler, cost, settings["points"], settings["shifts"], construction)
    elif origin.kind is Columns:
        base = Columns(contract.for_a_run(sampler), cost, contract.refinement(sampler))
    else:
        base = hierarchy_of(sampler, cost)
    if base.refinement != settings["refinement"]:
        raise SamplerError(
            f"The run was saved with another sampler, whose refinement is {settings['refinement']} "
            f"and not {base.refinement}."
        )
    base = base.started_later(settings.get("coarsest", 0))
    return base, depth.deep_enough(base, settings.get("edition", 0))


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


def _write_result(result: Result) -> dict[str, Any]:
    names = [*_AS_THEY_ARE, *_NUMBERS, *_ARRAYS, *_CURVE * isinstance(result, CurveResult)]
    return _fields(result, names) | {"history": list(map(_write_result, result.history))}


def _read_result(saved: dict[str, Any]) -> Result:
    fields = {name: saved[name] for name in _AS_THEY_ARE}
    fields |= {name: _array(saved[name]) for name in _NUMBERS + _ARRAYS + _CURVE if name in saved}
    kind = CurveResult if "curve" in saved else Result
    return kind(**fields, history=tuple(map(_read_result, saved["history"])))


def _write_origin(origin: Origin) -> dict[str, Any]:
    return {
        "kind": next(name for name, kind in _KINDS.items() if issubclass(origin.kind, kind)),
        "settings": origin.settings,
        "costs": list(origin.costs.items()),
        "batches": [[batch, _write_tally(tally)] for batch, tally in origin.witnesses.values()],
        "fingerprints": origin.description,
    }


def _read_origin(saved: dict[str, Any]) -> Origin:
    settings = {name: _tuples(value) for name, value in saved["settings"].items()}
    batches = [(Batch(*batch), _read_tally(tally)) for batch, tally in saved["batches"]]
    witnesses = {batch.level: (batch, tally) for batch, tally in batches}
    costs, description = dict(_tuples(saved["costs"])), saved.get("fingerprints", {})
    return Origin(_KINDS[saved["kind"]], settings, costs, witnesses, description)


def _write_run(run: Run) -> dict[str, Any] | None:
    name = next((name for name, kind in _METHODS.items() if type(run.method) is kind), None)
    if name is None or run.then:  # a stage of an estimator whose counts are fixed beforehand
        return None
    return {
        "method": name,
        "goal": _fields(run.method.goal, _GOAL),
        "tallies": list(map(_write_tally, run.tallies)),
        "unfinished": run.unfinished and [run.unfinished.samples, run.unfinished.cost],
        **_fields(run, ["overhead", "warned"]),
        "look": {
            "tallies": [[l, _write_tally(tally)] for l, tally in run.look.tallies.items()],
            **_fields(run.look, ["end", "saw_instability", "is_slow"]),
        },
    }


def _read_run(saved: Any, result: Result, base: Any, hierarchy: Any, ledger: Ledger) -> Run:
    kind, goal = _METHODS[saved["method"]], Goal(**saved["goal"])
    method = kind(hierarchy, goal, *[Multilevel(base, goal)] * (kind is depth.Restarting))
    look = saved.get("look", {"tallies": []})
    return Run(
        method,
        result.seed,
        overhead=saved["overhead"],
        seconds=result.seconds,
        ledger=replace(ledger, tallies=list(map(_read_tally, saved["tallies"]))),
        look=Look(**look | {"tallies": {l: _read_tally(tally) for l, tally in look["tallies"]}}),
        unfinished=saved["unfinished"] and Plan(*saved["unfinished"]),
        history=result.history,
        warned=saved["warned"],
    )


def _write_tally(tally: Tally) -> dict[str, Any]:
    def moments(m: Moments) -> list[Any]:
        return [m.n, m.mean, m.m2, m.m3, m.m4]

    saved = {"correction": moments(tally.correction), "fine": moments(tally.fine)}
    if isinstance(tally, Outputs):
        saved["outputs"] = list(map(_write_tally, tally.parts))
    if isinstance(tally, ShiftTally):
        saved["shift_means"] = list(tally.shift_means)
    if isinstance(tally, CurveTally):
        saved["points"] = list(map(moments, tally.points))
    return saved | _fields(tally, _TALLY)


def _read_tally(saved: dict[str, Any]) -> Tally:
    def moments(numbers: list[Any]) -> Moments:
        return Moments(*map(_array, numbers))

    fields = {name: saved[name] for name in _TALLY if name in saved}
    fields |= {name: moments(saved[name]) for name in ("correction", "fine")}
    if "outputs" in saved:
        return Outputs(**fields, parts=tuple(map(_read_tally, saved["outputs"])))
    if "shift_means" in saved:
        return ShiftTally(**fields, shift_means=tuple(saved["shift_means"]))
    if "points" in saved:
        return CurveTally(**fields, points=tuple(map(moments, saved["points"])))
    return Tally(**fields)


def _fields(thing: Any, names: list[str]) -> dict[str, Any]:
    return {name: getattr(thing, name) for name in names}


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _plain(x: Any) -> Any:
    """As strict JSON. Python writes a float with the digits that bring back its bits."""
    x = x.tolist() if isinstance(x, np.ndarray | np.generic) else x
    if isinstance(x, dict):
        return {key: _plain(value) for key, value in x.items()}
    if isinstance(x, list | tuple):
        return list(map(_plain, x))
    return json.dumps(x) if isinstance(x, float) and not math.isfinite(x) else x


def _unplain(x: Any) -> Any:
    if isinstance(x, dict):
        return {key: _unplain(value) for key, value in x.items()}
    return list(map(_unplain, x)) if isinstance(x, list) else _NOT_FINITE.get(x, x)


def _array(x: Any) -> Any:
    return np.array(x) if isinstance(x, list) else x


def _tuples(x: Any) -> Any:
    return tuple(map(_tuples, x)) if isinstance(x, list) else x
