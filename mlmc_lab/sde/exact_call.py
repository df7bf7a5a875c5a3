"""The exact bias and variance of Euler's or Milstein's scheme, for the call on GBM.

A run can only estimate its bias. So when a cost study chooses the level for standard Monte Carlo,
it can be wrong by one. For this problem, these functions give the right level without sampling.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.multilevel import MAX_REFINEMENT
from mlmc_lab.estimators.studies.baseline import BaselineCost, baseline_cost_from_exact
from mlmc_lab.sde.models import GBM
from mlmc_lab.sde.payoffs.named import Call
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.simulation import simulate

_LEAST_SPREAD = 0.005  # of sigma sqrt(T); the quadrature's cost is proportional to its inverse


def has_exact_bias(problem: Problem) -> bool:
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
    """Compute the bias and the variance of the discretised payoff P_h, by quadrature.

    S(T) is s0 times a product of independent factors F, so E[S^z] = s0^z E[F^z]^steps. By Mellin
    inversion, E[(S - K)^+] is the integral of E[S^z] K^(1-z) / (2 pi i z (z - 1)) along the line
    Re z = 3. For the mean square, the integrand has the extra factor 2 K / (z - 2).

    Args:
        problem: a `Problem` for a `Call` with a positive strike on `GBM`, with Euler's or
            Milstein's scheme, normal noise and no smoothing.
        steps: the number of time steps.

    Returns:
        The pair E[P - P_h] and V[P_h]. This bias has the opposite sign to `euler_bias`.
    """
    if not has_exact_bias(problem):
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
    """Compute the exact bias of Euler's scheme for a call.

    Args:
        model: a `GBM`.
        strike: the strike, which must be positive.
        steps: the number of time steps.

    Returns:
        E[P_h - P], the mean of the Euler payoff minus the true price.
    """
    steps = _checks.integer("steps", steps, 1)
    return -bias_and_variance(Problem(model, Call(strike), "euler"), steps)[0]


def standard_charge(problem: Problem, eps: float) -> BaselineCost:
    """Compute what standard Monte Carlo costs, by the rule of `cost_study` with the exact bias.

    Args:
        problem: a problem that `bias_and_variance` accepts.
        eps: the target root-mean-square error.

    Returns:
        The named tuple `(level, cost)`: the level that is needed, and the total number of steps.
    """

    def known(level: int) -> tuple[float, float]:
        if (steps := problem.standard_cost(level)) > MAX_REFINEMENT:
            raise ValueError(f"eps = {eps:g} needs more than {MAX_REFINEMENT:,} steps")
        return bias_and_variance(problem, int(steps))

    return baseline_cost_from_exact(problem, eps, known)


def cheapest_euler(model: GBM, strike: float, eps: float) -> tuple[int, float]:
    """Find the cheapest way for standard Monte Carlo with Euler's scheme to price a call.

    Args:
        model: a `GBM`.
        strike: the strike, which must be positive.
        eps: the target root-mean-square error.

    Returns:
        The number of steps in a path, and the standard error `sqrt(eps**2 - bias**2)` to aim for.
    """

    def variance_allowed(steps: int) -> float:
        return eps**2 - euler_bias(model, strike, steps) ** 2

    # The cost is proportional to steps / variance_allowed(steps). If the bias is c / steps, the
    # cost is least at sqrt(3) c / eps steps, so the search starts there.
    steps = max(1, round(math.sqrt(3) * 16 * abs(euler_bias(model, strike, 16)) / eps))
    while True:
        best = max(range(max(steps - 1, 1), steps + 2), key=lambda n: variance_allowed(n) / n)
        if best == steps:
            return steps, math.sqrt(variance_allowed(steps))
        steps = best
