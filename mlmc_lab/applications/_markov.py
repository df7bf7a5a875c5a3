"""Reaction networks without time steps: Gillespie's exact paths, and the master equation.

States are arrays with a row for each species and a column for each path. `changes` has a row for
each reaction.
"""

from collections.abc import Callable

import numpy as np

from mlmc_lab._optional import library
from mlmc_lab._special import poisson_weights

Function = Callable[[np.ndarray], np.ndarray]

_MOST_TICKS = 100_000  # beyond this the equation is stiff, and needs SciPy's implicit method


def gillespie(
    x: np.ndarray, changes: np.ndarray, rates: Function, T: float, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """The states at time T of exact paths from x, and the number of random numbers drawn."""
    final, index, t, cost = x.copy(), np.arange(x.shape[1]), np.zeros(x.shape[1]), 0
    while index.size:
        stacked = rates(x).cumsum(axis=0)
        total = stacked[-1]
        with np.errstate(divide="ignore"):  # if nothing can happen, the wait is infinite
            t += rng.standard_exponential(index.size) / total
        reaction = (stacked[:-1] <= total * rng.random(index.size)).sum(axis=0)
        cost += 2 * index.size
        if not (going := t < T).all():
            final[:, index[~going]] = x[:, ~going]
            x, t, index, reaction = x[:, going], t[going], index[going], reaction[going]
        x = x + changes.T.take(reaction, axis=1)
    return final, cost


def master_mean(
    x0: np.ndarray, changes: np.ndarray, rates: Function, T: float, payoff: Function, limit: int
) -> float | None:
    """E[payoff(X(T))], or None if more than `limit` states can be reached from x0."""
    number = {tuple(x0): 0}
    frontier, entries = list(number), []
    while frontier:
        x, frontier = np.array(frontier), []
        speeds = rates(x.T)
        for k, j in zip(*np.nonzero(speeds), strict=True):
            here, there = number[tuple(x[j])], tuple(x[j] + changes[k])
            if there not in number:
                number[there] = len(number)
                frontier.append(there)
            entries += [(speeds[k, j], here, number[there]), (-speeds[k, j], here, here)]
        if len(number) > limit:
            return None
    values, rows, columns = map(np.array, zip((0.0, 0, 0), *entries, strict=True))
    # The backward form, u' = Q u, has a smoother solution than the probabilities themselves.
    u = payoff(np.array(list(number)).T)
    ticks = T * np.bincount(rows, np.maximum(values, 0)).max()
    if not library("scipy") and ticks <= _MOST_TICKS:
        return _uniformised(lambda u: np.bincount(rows, T * values * u[columns], len(u)), u, ticks)
    from scipy.integrate import solve_ivp
    from scipy.sparse import csc_array

    Q = csc_array((values, (rows, columns)), shape=(len(number), len(number)))
    options = {"jac": Q, "rtol": 1e-6, "atol": 1e-9 * (abs(u).max() or 1), "t_eval": [T]}
    return float(solve_ivp(lambda t, u: Q @ u, (0, T), u, "Radau", **options).y[0, 0])


def _uniformised(QT: Function, u: np.ndarray, ticks: float) -> float:
    """The first entry of exp(QT) u, by a Poisson clock that is as fast as the busiest state.

    On each of its `ticks`, which is their mean number, the chain moves by I + QT / ticks.
    """
    mean = 0.0
    for weight in poisson_weights(np.arange(int(ticks + 10 * ticks**0.5) + 20), ticks):
        mean, u = mean + weight * u[0], u + QT(u) / (ticks or 1)
    return float(mean)
