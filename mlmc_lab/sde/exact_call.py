"""The bias and the variance of a scheme for the call on GBM, without any sampling.

A run knows its bias only to a fraction of its tolerance, so the level that it charges standard
Monte Carlo for can be one too many or too few. For this problem the doubt can be removed.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.multilevel import FINEST
from mlmc_lab.estimators.studies.baseline import BaselineCost, baseline_cost_from_exact
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs.named import Call
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.simulation import simulate

_LEAST_SPREAD = 0.005  # of log S(T): the quadrature's length is in inverse proportion to it


def is_known(problem: Problem) -> bool:
    """Whether `bias_and_variance` covers the problem."""
    model, payoff = problem.model, problem.payoff
    return (
        isinstance(model, GBM)
        and isinstance(payoff, Call)
        and problem.scheme in ("euler", "milstein")
        and problem.estimator in ("best", "naive")
        and problem.noise == "normal"
        and model.sigma * math.sqrt(model.T) >= _LEAST_SPREAD
        and payoff.strike > 0
    )


@cache
def bias_and_variance(problem: Any, steps: int) -> tuple[float, float]:
    """E[P - P_h] and V[P_h], for paths of so many steps.

    S(T) is s0 times a product of independent factors F, so E[S^z] = s0^z E[F^z]^steps. Mellin's
    inversion gives E[(S - K)^+] as the integral of E[S^z] K^(1-z) / (2 pi i z (z - 1)) up the line
    Re z = 3. For the square, the integrand has a further factor 2 K / (z - 2).
    """
    if not is_known(problem):
        raise ValueError(
            "the exact bias needs a plain Call on GBM with a positive strike, Euler or Milstein "
            f"steps, and sigma sqrt(T) of at least {_LEAST_SPREAD}"
        )
    model, K = problem.model, problem.payoff.strike
    Z, h, du = np.linspace(-10, 10, 401), model.T / steps, 0.2
    weights = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()
    F = simulate(replace(model, s0=1, T=h), [math.sqrt(h) * Z], problem.scheme)[-1]
    z = 3 + 1j * np.arange(du / 2, 20 / (model.sigma * math.sqrt(model.T)), du)
    powers = np.abs(F) ** z[:, np.newaxis]
    # The average with the signed powers leaves out the paths that end below zero.
    moments = ((powers @ weights) ** steps + (powers @ (weights * np.sign(F))) ** steps) / 2
    terms = moments * (model.s0 / K) ** z * K / (z * (z - 1)) * du / math.pi
    discount = math.exp(-model.r * model.T)
    mean, square = discount * terms.sum().real, discount**2 * (2 * K * terms / (z - 2)).sum().real
    return float(problem.exact - mean), float(square - mean**2)


def euler_bias(model: GBM, strike: float, steps: int) -> float:
    """E[P_h - P] for a call under Euler's scheme with this many steps."""
    steps = _checks.integer("steps", steps, 1)
    return -bias_and_variance(Problem(model, Call(strike), "euler"), steps)[0]


def standard_charge(problem: Problem, eps: float) -> BaselineCost:
    """Standard Monte Carlo's level and cost by the rule of `cost_study`, from the exact bias."""

    def known(level: int) -> tuple[float, float]:
        if (steps := problem.standard_cost(level)) > FINEST:
            raise ValueError(f"eps = {eps:g} needs more than {FINEST:,} steps")
        return bias_and_variance(problem, int(steps))

    return baseline_cost_from_exact(problem, eps, known)


def cheapest_euler(model: GBM, strike: float, eps: float) -> tuple[int, float]:
    """The steps and the standard error with which standard Euler reaches eps most cheaply."""

    def room(steps: int) -> float:  # what the bias leaves for the variance
        return eps**2 - euler_bias(model, strike, steps) ** 2

    # The cost goes like steps / room. For a bias of c / steps it is least at sqrt(3) c / eps.
    steps = max(1, round(math.sqrt(3) * 16 * abs(euler_bias(model, strike, 16)) / eps))
    while True:
        best = max(range(max(steps - 1, 1), steps + 2), key=lambda n: room(n) / n)
        if best == steps:
            return steps, math.sqrt(room(steps))
        steps = best
