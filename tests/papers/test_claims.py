from collections import Counter
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc_lab as ml
from mlmc_lab.papers import experiments, scoreboard
from mlmc_lab.papers.claims import RATE_SLACK, TALLIES, Claim, Claims, Kind, other, own, source
from mlmc_lab.papers.experiments import Experiment


@pytest.mark.parametrize(
    ("kind", "paper", "ours", "error", "verdict"),
    [
        ("value", 1, 1.02, 0.01, "agrees"),
        ("value", 1, 1.04, 0.01, "differs"),
        ("value", 257, 256, 0, "differs"),
        ("rate", 2, 1.9, 0.01, "agrees"),
        ("rate", 1.5, 1.8, 0.01, "differs"),
        ("rate", 1, 1.2, 0.5, "unclear"),
        ("rate at least", 1.5, 2, 0.01, "agrees"),
        ("rate at least", 1.5, 1, 0.01, "differs"),
        ("about", 64, 50, 1, "agrees"),
        ("about", 64, 21, 1, "differs"),
        ("at least", 100, 90, 1, "differs"),
        ("at least", 1, 0.99, 0.04, "unclear"),
        ("at most", 1, 0.3, 0.01, "agrees"),
        ("at most", 1, float("nan"), 0.01, "differs"),
        ("at most", 1, 0.5, float("nan"), "unclear"),
        ("at most", 1, 0.99, 0.04, "unclear"),
        ("rate", 2, 1.0, 0.3, "unclear"),
        ("rate", 2, 2.0, 0.3, "unclear"),
        ("rate", 3, 2.49, 0.27, "unclear"),
        ("rate", 2.5, 2.75, 0.04, "unclear"),
        ("rate", 1, 0.65, 0.08, "unclear"),
        ("rate at least", 1, float("inf"), 0, "differs"),
        ("rate at most", 2.5, 2.1, 0.1, "agrees"),
        ("rate at most", 2.5, 3, 0.1, "differs"),
        ("value", 1, 100, 50, "unclear"),
        ("value", 0, 0.1, 1, "unclear"),
        ("about", -64, -50, 1, "agrees"),
    ],
)
def test_the_verdict_follows_from_the_numbers(kind, paper, ours, error, verdict):
    assert Claim("a claim", paper, ours, error, kind, 1).verdict == verdict


@given(st.sampled_from(get_args(Kind)), *[st.floats(-4, 4)] * 2, st.floats(0, 1))
def test_enough_noise_makes_any_claim_unclear(kind, paper, ours, error):
    assert Claim("a claim", paper, ours, 10 + error, kind, 1).verdict == "unclear"


@given(st.sampled_from(get_args(Kind)[1:]), *[st.floats(0, 3)] * 2, *[st.floats(0, 0.2)] * 2)
def test_more_noise_keeps_a_verdict_or_makes_it_unclear(kind, paper, ours, error, more):
    before, after = (Claim("", paper, ours, e, kind, 1).verdict for e in (error, error + more))
    assert after in (before, "unclear")


@pytest.mark.parametrize("error", [0.01, 0.05, 0.1, 0.3, 1])
def test_at_no_size_of_noise_is_a_wrong_verdict_likely(error):
    """A true rate on the edge of the band is the worst case for either verdict."""
    draws = 2 - RATE_SLACK + error * np.random.default_rng(1).standard_normal(4000)
    verdicts = Counter(Claim("", 2, ours, error, "rate", 1).verdict for ours in draws)
    for verdict, chance in [("agrees", 0.0228), ("differs", 0.0027)]:
        assert verdicts[verdict] <= 4000 * chance + 4 * np.sqrt(4000 * chance)


MILSTEIN = ml.Problem(ml.GBM(), ml.Call(1), "milstein", engine="numpy")


def uncoupled(level, n, rng):
    return MILSTEIN(level, n, rng)[0], MILSTEIN(level, n, rng)[1]


def one_path_twice(level, n, rng):
    return (MILSTEIN(level, n, rng)[0],) * 2


def beta_verdicts(sampler, samples, seed):
    beta = ml.convergence_test(sampler, 6, samples, seed=seed, warn=False).rates["beta"]
    return {Claim.rate("", 2, beta, 7, kind=kind).verdict for kind in ("rate", "rate at least")}


@pytest.mark.parametrize(
    ("sampler", "verdict"),
    [
        (MILSTEIN, "agrees"),
        (replace(MILSTEIN, scheme="euler"), "differs"),
        (uncoupled, "differs"),
        (one_path_twice, "differs"),
    ],
)
def test_a_broken_estimator_loses_its_verdict(sampler, verdict):
    assert beta_verdicts(sampler, 40_000, seed=1) == {verdict}


def test_a_few_samples_cannot_vouch_for_a_broken_estimator():
    euler = replace(MILSTEIN, scheme="euler")
    seen = set().union(*(beta_verdicts(euler, 20, seed) for seed in range(40)))
    assert "unclear" in seen and "agrees" not in seen


def test_no_experiment_chooses_the_levels_of_a_fit():
    sources = Path(experiments.__file__).parent.rglob("*.py")
    assert not [path.name for path in sources if ".refit(" in path.read_text(encoding="utf-8")]


def test_a_claim_of_zero_agrees_only_against_a_scale():
    assert Claim("", 0, 1e-6, 1e-6, "value", 1).verdict == "unclear"
    assert Claim("", 0, 1e-6, 1e-6, "value", 1, scale=1e-3).verdict == "agrees"
    assert Claim("", 0, 1e-5, 1e-6, "value", 1, scale=1e-3).verdict == "differs"


@pytest.mark.parametrize(
    ("ours", "error", "shown"),
    [
        (6, 0.672, "6.00 ± 0.67"),
        (4490.6, 29.2, "4,491 ± 29"),
        (16, 0, "16"),
        (np.nan, 1, "nan ± 1"),
    ],
)
def test_a_value_has_the_digits_of_its_error(ours, error, shown):
    assert Claim("", 1, ours, error, "about", 1)._cells() == ("about 1", shown)


def test_the_tallies_print_apart_and_the_differences_alone():
    claims = Claims(
        [
            Claim("theirs", 2, 2, 0.01, "rate", 1, origin=source("A (2000), Theorem 1")),
            Claim("<i>", 2, 1, 0.01, "rate", 1, "Why.", origin=other("B (2001), table 2")),
            Claim("ours", 2, 2, 0.5, "rate", 1, origin=own("Lemma 1.1")),
        ]
    )
    tables = repr(claims).split("\n\n")
    assert [table.split(" (")[0] for table in tables] == list(TALLIES.values())
    assert all(claim.origin.place in table for claim, table in zip(claims, tables, strict=True))
    assert claims.select(verdict="differs") == claims.select(tally="other") == claims[1:2]
    page = claims._repr_html_()
    assert ["background" in table for table in page.split("<table>")[1:]] == [False, True, True]
    assert "<i>" not in page
    counts = [line.split()[-4:] for line in repr(scoreboard.Totals(claims)).splitlines()[2:]]
    assert counts == [list("1001"), list("0011"), list("0101")]


def test_an_edited_experiment_is_run_afresh_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "cache_folder", lambda: tmp_path)
    calls, call = [], ml.Problem(ml.GBM(), ml.Call(1))

    @experiments.experiment(seconds=1, full_seconds=1)
    def trial(full, *, problem=call, tolerances=(1e-3, 1e-4)):
        calls.append(problem.model.sigma)
        return experiments.Outcome(Claims([Claim("", 1, 2, 0, "value", 1, "The reason.")]))

    same = trial(problem=ml.Problem(ml.GBM(), ml.Call(1.0)), tolerances=np.array([1e-3, 1e-4]))
    edited = trial(problem=ml.Problem(ml.GBM(sigma=0.3), ml.Call(1)), tolerances=[1e-3, 1e-4])
    assert (trial().edited, same.edited, edited.edited) == ((), (), ("problem",))
    assert calls == [0.2, 0.3]
    assert "The reason." in repr(trial().claims) and "The reason." not in repr(edited.claims)
    assert "You have changed: problem" in repr(same.claims + edited.claims)
    with pytest.raises(TypeError, match=r"no setting 'eps'\. It has: problem, tolerances"):
        trial(eps=1)


@pytest.mark.parametrize("name", scoreboard.NAMES)
def test_every_source_has_experiments_with_names_of_their_own(name):
    experiments = scoreboard.find_paper(name).experiments
    assert 0 < len({(e.run.__module__, e.run.__name__) for e in experiments}) == len(experiments)


@pytest.mark.parametrize("name", scoreboard.NAMES)
def test_no_experiment_is_left_off_the_scoreboard(name):
    package = import_module(f"mlmc_lab.papers.{name}")
    modules = (
        import_module(f"{package.__name__}.{m.name}") for m in iter_modules(package.__path__)
    )
    defined = {e for m in modules for e in vars(m).values() if isinstance(e, Experiment)}
    assert defined == set(package.PAPER.experiments)


def test_a_cached_outcome_depends_on_the_shared_files_and_on_its_own_paper(tmp_path, monkeypatch):
    needed = ["papers/statistics.py", "papers/tables.json", "papers/a/x.py", "sde/stepping/x.py"]
    needed += ["__init__.py", "applications/x.py", "estimators/run/x.py", "sampling/x.py"]
    monkeypatch.setattr(experiments, "__file__", str(tmp_path / "papers" / "experiments.py"))
    for name in [*needed, "papers/b/x.py", "course/x.py", "display/x.py", "cli.py"]:
        before = experiments._version(["a"])
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("changed")
        assert (experiments._version(["a"]) != before) == (name in needed), name
