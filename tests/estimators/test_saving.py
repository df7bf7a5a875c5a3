"""Results in files: the same bits afterwards, clear refusals, and the files of each release."""

import json
import math
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.applications import ExitTime, ParametricIntegral, Pool

SAVED = Path(__file__).parents[1] / "data" / "saved"
CALL = ml.Problem(ml.GBM(), ml.Call(1), "milstein", engine="numpy")
SEVERAL = replace(CALL, payoff=[ml.Call(1), ml.Put(1)])
LATTICE = ml.Problem(ml.GBM(), ml.Call(1), engine="numpy", noise="binomial", enumerated=True)


def sums(l, N):
    Y = 2.0**-l * (1 + np.random.randn(N)) / 10  # noqa: NPY002
    return Y.sum(), Y @ Y


# The estimator, the sampler, and its options.
RUNS = {
    "mlmc": (ml.mlmc, CALL, {"eps": 4e-3}),
    "several-relative": (ml.mlmc, SEVERAL, {"rtol": 0.05}),
    "budget": (ml.mlmc, CALL, {"budget": 1e4, "max_cost": math.inf}),
    "fixed": (ml.mlmc, CALL, {"eps": 4e-3, "finest": 1, "cost": [1, 30].__getitem__}),
    "lattice": (ml.mlmc, LATTICE, {"eps": 4e-3}),
    "sums": (ml.mlmc, ml.from_sums(sums), {"eps": 4e-3}),
    "ml2r": (ml.ml2r, CALL, {"eps": 4e-3}),
    "mlqmc": (ml.mlqmc, SEVERAL, {"eps": 4e-3, "shifts": 8, "construction": "pca"}),
    "mimc": (ml.mimc, Pool(), {"eps": 4e-3}),
    "curve": (ml.mlmc_curve, ParametricIntegral(points=(0.2, 0.7)), {"eps": 4e-3}),
}


def run(name):
    method, sampler, options = RUNS[name]
    return method(sampler, seed=1, **options)


def bits(result):
    """All that a result shows, but for the time that it took."""
    return [{**r.to_dict(), "seconds": 0} for r in (result, *result.history)]


@pytest.fixture
def path(tmp_path):
    run("mlmc").save(tmp_path / "run.json")
    return tmp_path / "run.json"


@pytest.mark.parametrize("name", RUNS)
def test_a_loaded_run_resumes_to_the_same_bits(name, tmp_path):
    result, path = run(name), str(tmp_path / "run.json")
    result.save(path)
    json.loads(Path(path).read_text(), parse_constant=pytest.fail)  # strict JSON
    ml.load(path).save(path)  # nothing is lost on the way through a reader without the sampler
    loaded = ml.load(path, RUNS[name][1])
    assert type(loaded) is type(result) and repr(loaded) == repr(result)
    assert bits(loaded) == bits(result) and loaded.seconds == result.seconds
    assert bits(loaded.resume(1e-3)) == bits(result.resume(1e-3))


@pytest.mark.parametrize("name", RUNS)
def test_the_files_of_format_1_still_open_and_resume(name):
    """These files are never written again. A later format gets new ones beside them."""
    path = SAVED / f"1-{name}.json"
    loaded, saved = ml.load(path, RUNS[name][1]), json.loads(path.read_text())["result"]
    shown = loaded.to_dict()
    assert all(shown[key] == saved[key] for key in shown.keys() & saved.keys())
    assert len(loaded.history) == len(saved["history"])
    resumed = loaded.resume(1e-3)
    assert resumed.converged and np.all(resumed.rmse <= 1e-3)
    assert np.all(abs(resumed.estimate - loaded.estimate) < 4 * loaded.rmse)


def keys(value, path=""):
    """The path of every key in a JSON value."""
    if isinstance(value, dict):
        inner = (keys(item, f"{path}/{key}") for key, item in value.items())
        return {f"{path}/{key}" for key in value}.union(*inner)
    return set().union(*(keys(item, path) for item in value)) if isinstance(value, list) else set()


@pytest.mark.parametrize("name", RUNS)
def test_no_key_of_format_1_has_been_renamed(name, tmp_path):
    """Some keys are the names of fields, so a rename in the package could change them."""
    run(name).save(path := tmp_path / "run.json")
    old, new = (keys(json.loads(file.read_text())) for file in (SAVED / f"1-{name}.json", path))
    assert old - new == set()


def test_the_keys_that_are_newer_than_those_files_keep_their_names_too(path):
    newer = {"/sampler/settings/coarsest", "/run/goal/keeps_levels", "/result/warning_codes"}
    newer |= {f"/run/look/{key}" for key in ("tallies", "end", "saw_instability", "is_slow")}
    assert newer <= keys(json.loads(path.read_text()))


@pytest.mark.parametrize("calls", [1, 2, 5, 9])
def test_an_interrupted_run_is_saved_and_finishes_as_if_undisturbed(calls, tmp_path):
    left = [calls]

    def sampler(level, n, rng):
        left[0] -= 1
        if left[0] == 0:
            raise KeyboardInterrupt
        return CALL(level, n, rng)

    with pytest.raises(ml.Interrupted) as stop:
        ml.mlmc(sampler, 5e-4, seed=1)
    stop.value.result.save(tmp_path / "run.json")
    assert bits(ml.load(tmp_path / "run.json", sampler).resume()) == bits(
        ml.mlmc(sampler, 5e-4, seed=1)
    )


def test_a_run_that_cannot_be_resumed_is_still_kept_and_knows_its_sampler(tmp_path):
    for result in ml.unbiased(CALL, 0.01, seed=1), ml.monte_carlo(CALL, level=5, samples=99):
        result.save(path := tmp_path / "run.json")
        assert bits(ml.load(path, CALL)) == bits(result)
        with pytest.raises(ValueError, match="cannot be resumed"):
            ml.load(path, CALL).resume()
        with pytest.raises(ml.SamplerError, match="another sampler"):
            ml.load(path, replace(CALL, payoff=ml.Put(1)))


@pytest.mark.parametrize(
    "change", [{"payoff": ml.Call(1.0001)}, {"scheme": "euler"}, {"refinement": 3}, {"steps": 2},
               {"payoff": [ml.Call(1), ml.Put(1)]}],
)  # fmt: skip
def test_another_sampler_is_refused(path, change):
    with pytest.raises(ml.SamplerError, match="another sampler"):
        ml.load(path, replace(CALL, **change))


def test_without_its_sampler_a_result_can_be_read_but_not_resumed(path):
    assert ml.load(path).estimate == run("mlmc").estimate
    with pytest.raises(ValueError, match="give its sampler"):
        ml.load(path).resume(1e-3)


def test_a_cost_function_is_asked_for_when_a_new_level_needs_it(tmp_path):
    def cost(level):
        return 3.0**level

    (result := ml.mlmc(CALL, 0.01, seed=1, cost=cost)).save(path := tmp_path / "run.json")
    with pytest.raises(ValueError, match=r"load\(path, sampler, cost="):
        ml.load(path, CALL).resume(3e-4)
    with pytest.raises(ValueError, match="cost is not that of the saved run"):
        ml.load(path, CALL, cost=lambda level: 1)
    assert bits(ml.load(path, CALL, cost=cost).resume(3e-4)) == bits(result.resume(3e-4))


@given(st.data())
def test_a_damaged_file_is_refused(tmp_path_factory, data):
    text, path = (
        (SAVED / "1-mlmc.json").read_text(),
        tmp_path_factory.mktemp("damaged") / "run.json",
    )
    digit = data.draw(st.sampled_from([m.end() for m in re.finditer(r"\d\.(?=\d)", text)]))
    changed = text[:digit] + str((int(text[digit]) + 1) % 10) + text[digit + 1 :]
    for damaged in (changed, text[:digit], "", "[]", '{"format": "mlmc-lab result"}', "\x80\x04"):
        path.write_text(damaged, encoding="latin-1")
        with pytest.raises(ValueError, match="is damaged"):
            ml.load(path, CALL)


def test_a_newer_format_is_refused(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 2}))
    with pytest.raises(ValueError, match=r"version 2, which is newer.*Upgrade"):
        ml.load(path, CALL)


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_crash_while_saving_leaves_the_old_file_whole(path, fault, monkeypatch):
    def crash(*_):
        raise fault

    before, other = path.read_bytes(), run("ml2r")
    monkeypatch.setattr(os, "fsync", crash)
    with pytest.raises(type(fault)):
        other.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere.run\.json"):
        run("mlmc").save(tmp_path / "nowhere" / "run.json")


def test_a_file_in_the_home_folder_is_found_again(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    run("mlmc").save("~/run.json")
    assert bits(ml.load("~/run.json", CALL)) == bits(run("mlmc"))


def test_only_a_saved_run_or_an_empty_file_is_replaced(path):
    saved = path.read_text()
    for content in [saved, saved[:99], json.dumps(json.loads(saved), indent=4), ""]:
        path.write_text(content)
        run("ml2r").save(path)
    for content in ['{"cells": [], "nbformat": 4}', f"notes on {saved}"]:
        path.write_text(content)
        with pytest.raises(FileExistsError, match="not a saved run"):
            run("ml2r").save(path)
        assert path.read_text() == content


def test_a_file_that_is_read_only_is_left_alone(path):
    before = path.read_bytes()
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        run("ml2r").save(path)
    assert path.read_bytes() == before


OWN = ml.SDE(lambda s, t: 0.05 * s, lambda s, t: np.interp(t, [0, 1], [0.2, 0.3]) * s, 1, r=0.05)
CAPPED = ml.PathPayoff(lambda path: min(path.final, 9) * path.stays_above(0.2))


def test_the_fingerprints_in_a_file_are_still_those_of_its_problem():
    """If this fails, the trace has changed, and older files need a way to be recognised."""
    path, problem = SAVED / "1-fingerprints.json", ml.Problem(OWN, CAPPED, engine="numpy")
    assert len(json.loads(path.read_text())["sampler"]["fingerprints"]) > 5
    assert ml.load(path, problem).resume(2e-3).converged


@pytest.mark.parametrize(
    ("name", "sampler"),
    [
        ("tamed", replace(CALL, scheme="tamed")),
        ("exit-point", ExitTime(payoff=lambda x, t: x[0] ** 2)),
    ],
)
def test_a_run_whose_samples_have_since_been_corrected_opens_and_resumes_afresh(name, sampler):
    path = SAVED / f"1-{name}.json"
    loaded = ml.load(path, sampler)
    assert bits(loaded) == bits(ml.load(path))
    assert loaded.resume(0.01).estimate == ml.mlmc(sampler, 0.01, seed=1).estimate
