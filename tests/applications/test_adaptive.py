"""Adaptive steps: the coupling loop, and the limit and the rate of each example."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import mlmc_lab as ml
from mlmc_lab.applications import adaptive
from mlmc_lab.applications.adaptive import AdaptiveSteps
from mlmc_lab.applications.adaptive_examples import (
    AdaptiveCIR,
    AdaptiveNetwork,
    PolymerChain,
    ReflectedDiffusion,
)
from mlmc_lab.applications.reactions import ReactionNetwork
from mlmc_lab.papers.giles2015.adaptive import BURST, least_cost

EXAMPLES = {
    "polymer": PolymerChain(bonds=2),
    "network": AdaptiveNetwork(BURST),
    "reflected": ReflectedDiffusion(steps=2),
    "cir": AdaptiveCIR(),
}


@dataclass(frozen=True, kw_only=True)
class Walk(AdaptiveSteps):
    """Brownian motion and a clock, which every grid follows exactly. The payoff is one of them."""

    component: int = 0

    def start(self, n, rng):
        return np.zeros((2, n))

    def step(self, x, h):
        return h * (1.1 + np.sin(5 * x[0]))

    def advance(self, x, dt, noise):
        return x + np.array([noise[0], dt])

    def payoff(self, x):
        return x[self.component]


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    level=st.integers(1, 3), n=st.integers(1, 50), T=st.floats(0.01, 30), steps=st.integers(1, 7)
)
def test_both_paths_get_all_of_the_same_noise_and_all_of_the_time(level, n, T, steps):
    walk = Walk(T=T, steps=steps)
    fine, coarse, _ = walk(level, n, np.random.default_rng(1))
    assert np.allclose(fine, coarse)
    assert np.allclose(replace(walk, component=1)(level, n, np.random.default_rng(1))[:2], T)


def test_the_noise_has_the_distribution_of_brownian_motion():
    n = 20_000
    w = Walk(T=2)(2, n, np.random.default_rng(1))[0]
    assert abs(w.mean()) < 4 * math.sqrt(2 / n) and abs(w.var() - 2) < 4 * math.sqrt(8 / n)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(level=st.integers(0, 5), T=st.floats(0.01, 30), steps=st.integers(1, 11))
def test_uniform_grids_are_nested_despite_rounding(level, T, steps):
    cost = Walk(T=T, steps=steps, adaptive=False)(level, 3, np.random.default_rng(1))[2]
    assert cost == 3 * steps * 2**level


def test_adaptive_grids_cost_the_steps_of_both_paths(monkeypatch):
    taken = []

    class Counted(Walk):
        def advance(self, x, dt, noise):
            taken.append(dt.size)
            return super().advance(x, dt, noise)

    # This check would call `advance` too.
    monkeypatch.setattr(adaptive, "require_samples_not_mixed", lambda *_, **__: None)
    assert Counted()(2, 50, np.random.default_rng(1))[2] == sum(taken) - 50  # they share the time T
    taken.clear()
    assert Counted().standard_cost(2) == sum(taken) / 100


def test_each_sample_knows_its_own_cost():
    """A path that stays far from the wall takes nominal steps, and one at the wall takes more."""

    class Apart(ReflectedDiffusion):
        def start(self, n, rng):
            return np.array([0.0, 100.0])

    near, far = Apart().draw_samples(1, 2, np.random.default_rng(1))[2]
    assert near > far == 8


def test_the_least_cost_drops_levels_that_do_not_help():
    def sampler(level, n, rng):
        """Level 0 is all noise, and level 1 is exact."""
        z, noise = rng.standard_normal((2, n))
        return (z, z if level > 1 else 3 * noise) if level else (3 * noise, 0 * z)

    run = ml.mlmc(sampler, 0.05, seed=1, finest=1)
    assert least_cost(run) == pytest.approx(2 / 0.05**2, rel=4 * math.sqrt(2 / run.samples[1]))


def test_uniform_leaps_are_those_of_the_plain_network():
    ours = AdaptiveNetwork(ReactionNetwork.dimerisation(), adaptive=False)
    pairs = [sampler(2, 50, np.random.default_rng(1))[:2] for sampler in (ours, ours.network)]
    assert np.array_equal(*pairs)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_path_has_the_same_mean_as_fine_and_as_coarse(name):
    n, rng = 10_000, np.random.default_rng(1)
    alone, coarse = EXAMPLES[name](0, n, rng)[0], EXAMPLES[name](1, n, rng)[1]
    assert abs(alone.mean() - coarse.mean()) < 4 * math.sqrt((alone.var() + coarse.var()) / n)


@pytest.mark.parametrize(
    ("name", "eps"), [("polymer", 2e-3), ("network", 0.15), ("reflected", 5e-3), ("cir", 1.5e-3)]
)
def test_each_example_reaches_its_exact_value(name, eps):
    estimate = ml.mlmc(EXAMPLES[name], eps, seed=1, pilot=200, alpha=1).estimate
    assert abs(estimate - EXAMPLES[name].exact) < 3 * eps


def test_the_chain_finds_its_equilibrium_from_elsewhere():
    class Collapsed(PolymerChain):
        def start(self, n, rng):
            return np.zeros((self.bonds, 3, n))

    def moment(power):
        return quad(lambda r: r ** (2 + power) * (1 - r * r) ** 6, 0, 1)[0]

    chain = Collapsed(bonds=2, stiffness=6, T=0.3)  # ten relaxation times
    assert chain.exact == pytest.approx(moment(2) / moment(0))
    assert abs(ml.mlmc(chain, 3e-3, seed=1, pilot=200).estimate - chain.exact) < 3 * 3e-3


@pytest.mark.parametrize(
    ("sampler", "levels", "beta"),
    [
        (EXAMPLES["polymer"], 3, 2),
        (EXAMPLES["network"], 5, 1),
        (EXAMPLES["reflected"], 6, 2),
        (ReflectedDiffusion(adaptive=False), 7, 1),
    ],
    ids=["polymer", "network", "reflected", "reflected-uniform"],
)
def test_the_variance_falls_at_its_rate(sampler, levels, beta):
    rate = ml.convergence_test(sampler, levels, 1500, seed=1, warn=False).rates["beta"]
    assert abs(rate.value - beta) < 0.15 + 3 * rate.error


def test_cir_keeps_the_rates_of_euler_while_it_stays_clear_of_zero():
    """The steps are short, since the error of the fast drift, of higher order, leads at first."""
    rates = ml.convergence_test(AdaptiveCIR(ml.CIR(), steps=64), 4, 1500, seed=1).rates
    assert all(
        abs(rates[name].value - 1) < 0.1 + 3 * rates[name].error for name in ("beta", "gamma")
    )


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Walk(steps=0), ValueError, "steps must be"),
        (lambda: Walk(T=0), ValueError, "T must be"),
        (lambda: Walk(adaptive="no"), TypeError, "True or False"),
        (lambda: PolymerChain(stiffness=1), ValueError, "above 1"),
        (lambda: PolymerChain(bonds=0), ValueError, "bonds must be"),
        (lambda: ReflectedDiffusion(x0=-1), ValueError, "x0 must be"),
        (lambda: AdaptiveNetwork("A -> B"), TypeError, "must be a ReactionNetwork"),
        (lambda: AdaptiveCIR(ml.GBM()), TypeError, "must be a CIR model"),
        (lambda: AdaptiveCIR(ml.CIR(theta=0)), ValueError, "theta must be"),
    ],
)
def test_bad_input_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize(
    ("method", "function", "message"),
    [
        ("step", lambda self, x, h: 0 * x[0], "Give it a lower bound"),
        ("step", lambda self, x, h: np.nan * x[0], "are finite"),
        ("step", lambda self, x, h: h + x, r"step must return the shape \(5,\)"),
        ("start", lambda self, n, rng: np.zeros((n, 2)), r"start must return the shape \(5, 5\)"),
        ("advance", lambda self, x, dt, noise: x[0], "advance must return the shape"),
        ("payoff", lambda self, x: x, "payoff must return the shape"),
    ],
)
def test_a_faulty_method_is_named(method, function, message):
    with pytest.raises(ValueError, match=message):
        type("Faulty", (Walk,), {method: function})()(1, 5, np.random.default_rng(1))
