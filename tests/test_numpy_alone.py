"""The core as a browser runs it: NumPy alone, no threads, and 32-bit integers."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import core_runs
import numpy as np
import pytest
from scipy import linalg, special, stats

from mlmc_lab import _quadrature, _special, check
from mlmc_lab.applications import ReactionNetwork, _exact_reactions
from mlmc_lab.course import gallery
from mlmc_lab.course.exercises._one_level import _FALSE_ALARM, expect_distribution
from mlmc_lab.course.expect import Hint


def alone(script):
    """What the script leaves in `found`."""
    start = "import numpy_alone, json, numpy as np, mlmc_lab as ml"
    command = [sys.executable, "-c", f"{start}\n{script}\nprint(json.dumps(found))"]
    done = subprocess.run(
        command, cwd=Path(__file__).parent / "site", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_importing_the_package_asks_for_no_other_library():
    assert alone("found = numpy_alone.asked_for") == {}


def test_the_numbers_are_those_of_the_numpy_engine():
    found, asked_for = alone(
        "import core_runs; found = core_runs.everything(), numpy_alone.asked_for"
    )
    expected = core_runs.everything(engine="numpy")
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-13, err_msg=name)
    assert asked_for["numba"] <= 2  # for the kernels, and for the normals of a long state


@pytest.mark.parametrize(
    "call",
    ["ml.mlqmc(ml.catalogue['gbm-call-euler'], 0.01)", "ml.Problem(ml.CIR(), ml.Call(1)).exact"],
)
def test_what_needs_scipy_says_so(call):
    script = f"try:\n    {call}\nexcept ModuleNotFoundError as error:\n    found = error.name"
    assert alone(script) == "scipy"


def test_counts_do_not_wrap_around():
    levels, samples, spreads = alone(
        "from mlmc_lab.sde.constructions import bridge_rounds\n"
        "assert np.arange(2).dtype == np.int32\n"
        "report = ml.convergence_test(ml.catalogue['gbm-call-euler'], levels=2, samples=1000)\n"
        "found = report.levels << 40, report.samples**4, next(bridge_rounds(2**18))[-1]\n"
        "found = [each.tolist() for each in found]"
    )
    assert (levels, samples, spreads) == ([0, 2**40, 2**41], [10**12] * 3, [2**8])


def test_exercise_12_2_accepts_a_count_in_32_bits(capsys):
    def outcomes(depth, m):
        xi = np.linspace(-1, 1, 2**depth + 1) * 2 ** (depth / 2)
        return np.int32(np.count_nonzero(abs(xi) <= 7)) ** m

    check("12.2", outcomes)
    assert capsys.readouterr().out == "Exercise 12.2: correct.\n"


@pytest.fixture
def ours(monkeypatch):
    monkeypatch.setattr(_special, "optional_import", lambda name: None)
    return _special


TINY = np.logspace(-300, 0, 301)
EDGES = [0, np.inf, -np.inf, np.nan]
LINE = np.r_[np.random.default_rng(1).uniform(-26, 26, 20_000), TINY, -TINY, -8, 8, EDGES]


@pytest.mark.parametrize("name", ["ndtr", "erf", "erfc", "log_ndtr", "exprel"])
def test_our_functions_agree_with_scipys(ours, name):
    found, expected = getattr(ours, name)(LINE), getattr(special, name)(LINE)
    # In a tail, one rounding error in x changes the value by x² of them.
    rtol = 1e-14 + 4e-16 * np.nan_to_num(LINE, posinf=0, neginf=0) ** 2
    assert np.isclose(found, expected, rtol, 0, equal_nan=True).all()


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("ndtri", np.r_[np.linspace(-0.1, 1.1, 1001), TINY, 1 - TINY, EDGES]),
        ("log_ndtr", -np.logspace(1, 100, 1000)),
        ("expm1", np.outer(TINY[1:], [1 + 2j, -3 + 1j])),
        ("log1p", np.outer(TINY, [1 + 2j, -3 + 1j])),
    ],
)
def test_they_agree_over_the_rest_of_their_range(ours, name, x):
    np.testing.assert_allclose(getattr(ours, name)(x), getattr(special, name)(x), rtol=1e-14)


@pytest.mark.parametrize("mean", [0, 0.3, 12])
def test_poisson_weights(ours, mean):
    k = np.arange(40)
    np.testing.assert_allclose(ours.poisson_pmf(k, mean), stats.poisson.pmf(k, mean), 1e-12)


def test_they_take_what_a_ufunc_takes(ours):
    assert isinstance(ours.ndtr(0), float)
    assert ours.ndtr([[0, 0, 0]]).tolist() == [[0.5] * 3]
    assert ours.ndtri([]).shape == (0,)
    assert pickle.loads(pickle.dumps(ours.ndtr)) is ours.ndtr


def test_an_integral_that_is_too_rough_asks_for_scipy():
    for f in (lambda x: np.sin(1e6 * x), lambda x: (1 - x) ** -0.9):
        with pytest.raises(ModuleNotFoundError, match="SciPy"):
            _quadrature.adaptive_gauss(f, 0, 1)


@pytest.mark.parametrize("rate", [0, 1, 3])
def test_the_master_equation_of_a_decay(monkeypatch, rate):
    monkeypatch.setattr(_exact_reactions, "optional_import", lambda name: None)
    decay = ReactionNetwork([100], [[-1]], lambda x: [rate * x[0]], T=2)
    assert decay.exact == pytest.approx(100 * np.exp(-2 * rate), rel=1e-10)


def test_the_matrix_exponential_agrees_with_scipys(monkeypatch):
    moments = gallery.exact_moments()
    monkeypatch.setattr(gallery, "_expm", linalg.expm)
    np.testing.assert_allclose(moments, gallery.exact_moments(), rtol=1e-11)


@pytest.mark.parametrize("decimals", [1, 9])
def test_a_law_is_refused_where_scipys_test_refuses_it(decimals):
    """But for a thin margin, where the limit law differs from that of so many samples."""
    a, b = np.random.default_rng(1).normal(size=(2, 20_000))
    refusals = set()
    for shift in np.linspace(0, 0.15, 16):
        pair = (a + shift).round(decimals), b[:15_000].round(decimals)
        ratio = stats.ks_2samp(*pair, method="asymp").pvalue / _FALSE_ALARM
        try:
            expect_distribution(*pair, "")
        except Hint:
            refusals.add(shift)
        assert (shift in refusals) == (ratio < 1) or 0.9 < ratio < 1.1
    assert 0 < len(refusals) < 16
