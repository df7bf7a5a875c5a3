"""The file format of saved runs, which `book/api.md` describes. `loading.py` reads it back.

The keys must never change. Most are listed here. Those of "settings" are the names of the fields
of a `Hierarchy`, so if you rename such a field, add its old name to `SETTING_KEYS`.
"""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from mlmc_lab._files import write_atomically
from mlmc_lab.sampling import Moments, Tally
from mlmc_lab.sampling.curve_levels import CurveTally
from mlmc_lab.sampling.moments import MultiOutputTally, ShiftTally
from mlmc_lab.sampling.sample_log import SamplerIdentity

FORMAT, VERSION = "mlmc-lab result", 1
_HEADER = f'{{"format": "{FORMAT}"'.replace(" ", "").encode()  # how a file starts, but for spaces

PLAIN_KEYS = ["method", "converged", "cost", "seconds", "seed", "warnings", "warning_codes"]
NUMBER_KEYS = ["estimate", "standard_error", "bias", "eps"]  # or arrays, for several outputs
ARRAY_KEYS = ["levels", "samples", "means", "variances", "costs"]
CURVE_KEYS = ["curve", "curve_errors"]
_GOAL = ["eps", "budget", "max_cost", "alpha", "pilot", "min_level", "max_level"]
_GOAL += ["rtol", "atol", "finest", "keeps_levels"]
TALLY_KEYS = ["cost", "batches", "own_generator", "repeats", "exact", "cost_is_known"]
SETTING_KEYS = {"stream_offset": "edition"}  # where a key differs from the name of its field
_NOT_FINITE = {"Infinity": math.inf, "-Infinity": -math.inf, "NaN": math.nan}  # JSON lacks them


def save(result: Any, path: str | os.PathLike) -> None:
    content = _to_json(
        {
            "result": _write_result(result),
            "sampler": result.sampler_identity and _write_identity(result.sampler_identity),
            "run": result.checkpoint and _write_run(result.checkpoint.run),
        }
    )
    file = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content), **content}
    _check_replaceable(target := Path(path).expanduser())
    write_atomically(target, json.dumps(file, allow_nan=False).encode() + b"\n")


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


def read_file(path: Path) -> dict[str, Any]:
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
    if version != VERSION or file.get("sha256") != _checksum(content):
        raise ValueError(f"{path} is damaged: it has been changed since it was saved.")
    return _from_json(content)


def _write_result(result: Any) -> dict[str, Any]:
    names = [*PLAIN_KEYS, *NUMBER_KEYS, *ARRAY_KEYS, *CURVE_KEYS * hasattr(result, "curve")]
    return _fields(result, names) | {"history": list(map(_write_result, result.history))}


def _write_identity(identity: SamplerIdentity) -> dict[str, Any]:
    return {
        "kind": identity.kind.saved_as,
        "settings": {SETTING_KEYS.get(name, name): v for name, v in identity.settings.items()},
        "costs": list(identity.costs.items()),
        "batches": [
            [batch, _write_tally(tally)] for batch, tally in identity.check_batches.values()
        ],
        "fingerprints": identity.fingerprints,
    }


def _write_run(run: Any) -> dict[str, Any] | None:
    if run.method.saved_as is None or run.on_finish:  # such a run cannot be resumed from a file
        return None
    return {
        "method": run.method.saved_as,
        "goal": _fields(run.method.goal, _GOAL),
        "tallies": list(map(_write_tally, run.tallies)),
        "unfinished": run.unfinished and [run.unfinished.samples, run.unfinished.cost],
        **_fields(run, ["overhead", "warned"]),
        "look": {
            "tallies": [[l, _write_tally(tally)] for l, tally in run.look_ahead.tallies.items()],
            **_fields(run.look_ahead, ["end", "saw_instability", "is_slow"]),
        },
    }


def _write_tally(tally: Tally) -> dict[str, Any]:
    def moments(m: Moments) -> list[Any]:
        return [m.n, m.mean, m.m2, m.m3, m.m4]

    saved = {"correction": moments(tally.correction), "fine": moments(tally.fine)}
    if isinstance(tally, MultiOutputTally):
        saved["outputs"] = list(map(_write_tally, tally.parts))
    if isinstance(tally, ShiftTally):
        saved["shift_means"] = list(tally.shift_means)
    if isinstance(tally, CurveTally):
        saved["points"] = list(map(moments, tally.points))
    return saved | _fields(tally, TALLY_KEYS)


def _fields(thing: Any, names: list[str]) -> dict[str, Any]:
    return {name: getattr(thing, name) for name in names}


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _to_json(x: Any) -> Any:
    """Convert to strict JSON values. Python writes enough digits to restore a float exactly."""
    x = x.tolist() if isinstance(x, np.ndarray | np.generic) else x
    if isinstance(x, dict):
        return {key: _to_json(value) for key, value in x.items()}
    if isinstance(x, list | tuple):
        return list(map(_to_json, x))
    return json.dumps(x) if isinstance(x, float) and not math.isfinite(x) else x


def _from_json(x: Any) -> Any:
    if isinstance(x, dict):
        return {key: _from_json(value) for key, value in x.items()}
    return list(map(_from_json, x)) if isinstance(x, list) else _NOT_FINITE.get(x, x)
