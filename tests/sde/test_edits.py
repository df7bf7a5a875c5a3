"""An edit of a variable takes effect in the next run, and is never mixed with the old samples."""

import math
from dataclasses import replace

import numpy as np
import pytest

import mlmc_lab as ml
from mlmc_lab.applications import (
    AdaptiveNetwork,
    ExitTime,
    Greek,
    JumpCall,
    RareOption,
    ReactionNetwork,
)

pytestmark = pytest.mark.filterwarnings("ignore::mlmc_lab.SlowFunctionWarning")

GBM = ml.GBM()
C = 1.0


def accrual(path):
    level = C  # the integrand holds the value, and not the variable
    return path.integral(lambda s, t: max(s - level, 0))


def untraced_accrual(path):
    level = math.sqrt(C * C)
    return math.fabs(path.integral(lambda s, t: np.floor(9 * s) > 9 * level * C))


class Levered(ml.GBM):
    leverage = property(lambda self: C)

    def diffusion(self, s, t):
        return self.leverage * self.sigma * s


def network():
    return ReactionNetwork([9], [[-1]], lambda x: [C * x[0]], payoff=lambda x: x[0] + C)


SAMPLERS = {
    "integrand": lambda: ml.Problem(GBM, ml.PathPayoff(accrual)),
    "untraced integrand": lambda: ml.Problem(GBM, ml.PathPayoff(untraced_accrual)),
    "subclass": lambda: ml.Problem(Levered(), ml.Call(1), "tamed", engine="numpy"),
    "date": lambda: ml.Problem(GBM, ml.PathPayoff(lambda path: path.at(C / 2)), engine="numpy"),
    "moving barrier": lambda: ml.Problem(
        GBM, ml.PathPayoff(lambda p: p.stays_positive(lambda s, t, c=C: s - c * t)), engine="numpy"
    ),
    "jumps": lambda: JumpCall(payoff=ml.PathPayoff(accrual), rate=lambda s: C / 2, max_rate=1),
    "Greek": lambda: Greek(Levered(), ml.PathPayoff(lambda p: p.stays_below(1.2 * C))),
    "rare": lambda: RareOption(payoff=lambda s: max(0.6 * C - s, 0)),
    "exit": lambda: ExitTime(domain=lambda x: C - x @ x, payoff=lambda x, t: C * t),
    "reactions": network,
    "adaptive reactions": lambda: AdaptiveNetwork(network()),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_an_edited_sampler_gives_what_a_new_one_would(name, monkeypatch):
    def numbers(sampler):
        direct = sampler(1, 50, np.random.default_rng(1))[0]
        return [ml.monte_carlo(sampler, level=1, samples=300, seed=1).estimate, *direct]

    before = numbers(sampler := SAMPLERS[name]())
    monkeypatch.setitem(globals(), "C", 1.1)
    assert numbers(sampler) == numbers(SAMPLERS[name]()) != before


def test_the_exact_value_of_a_network_follows_an_edit(monkeypatch):
    decay = network()
    assert decay.exact == pytest.approx(9 * math.exp(-1) + 1, rel=1e-4)
    monkeypatch.setitem(globals(), "C", 2.0)
    assert decay.exact == pytest.approx(9 * math.exp(-2) + 2, rel=1e-4)


def late_volatility(look_up):
    table = np.full(12, 0.2)
    model = ml.SDE(lambda s, t: 0 * s, lambda s, t: look_up(table, t) * s, 1)
    return ml.Problem(model, ml.Call(1), engine="numpy"), table


@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.parametrize(
    "look_up",
    [lambda table, t: np.interp(t, np.linspace(0, 1, 12), table), lambda v, t: v[int(12 * t)]],
)
def test_an_edit_that_the_coarse_grids_miss_is_refused(look_up, by_hand, tmp_path):
    problem, table = late_volatility(look_up)
    sampler = problem.__call__ if by_hand else problem
    (result := ml.mlmc(sampler, 0.003, seed=1, min_level=4)).save(path := tmp_path / "run.json")
    table[10:] = 0.21
    with pytest.raises(ml.SamplerError, match="has changed"):
        result.resume(0.001)
    with pytest.raises(ml.SamplerError, match="another sampler"):
        ml.load(path, sampler)
    table[10:] = 0.2
    assert ml.load(path, sampler).resume(0.001).estimate == result.resume(0.001).estimate


@pytest.mark.parametrize(
    ("payoff", "named"),
    [
        (lambda far: lambda s: min(s, far), r"payoff\(x\)"),
        (lambda far: ml.DownAndOut(1, 1 / far), "payoff.barrier"),
        (lambda far: ml.PathPayoff(lambda p: p.final * p.stays_below(far)), "a barrier or a date"),
    ],
)
def test_an_edit_that_no_path_has_reached_is_refused(payoff, named, tmp_path):
    problem = ml.Problem(GBM, payoff(50), engine="numpy")
    ml.mlmc(problem, 0.01, seed=1).save(path := tmp_path / "run.json")
    with pytest.raises(ml.SamplerError, match=f"{named}.* is not what it was"):
        ml.load(path, replace(problem, payoff=payoff(60)))
