"""Exact methods for reaction networks: Gillespie's algorithm, and the master equation.

States are arrays with a row for each species and a column for each path. `changes` has a row for
each reaction.
"""

from collections.abc import Callable

import numpy as np

from mlmc_lab._optional import optional_import
from mlmc_lab._special import poisson_pmf

Function = Callable[[np.ndarray], np.ndarray]

_MOST_EVENTS = 100_000  # beyond this the equation is stiff, and needs SciPy's implicit method


def gillespie(
    x: np.ndarray, changes: np.ndarray, rates: Function, T: float, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """The states at time T of exact paths from x, and the number of random numbers drawn."""
    final, index, t, cost = x.copy(), np.arange(x.shape[1]), np.zeros(x.shape[1]), 0
    while index.size:
        cumulative = rates(x).cumsum(axis=0)
        total = cumulative[-1]
        with np.errstate(divide="ignore"):  # if nothing can happen, the wait is infinite
            t += rng.standard_exponential(index.size) / total
        reaction = (cumulative[:-1] <= total * rng.random(index.size)).sum(axis=0)
        cost += 2 * index.size
        if not (is_running := t < T).all():
            final[:, index[~is_running]] = x[:, ~is_running]
            x, t, index, reaction = (
                x[:, is_running],
                t[is_running],
                index[is_running],
                reaction[is_running],
            )
        x = x + changes.T.take(reaction, axis=1)
    return final, cost


def master_mean(
    x0: np.ndarray, changes: np.ndarray, rates: Function, T: float, payoff: Function, limit: int
) -> float | None:
    """E[payoff(X(T))], or None if more than `limit` states can be reached from x0."""
    index_of = {tuple(x0): 0}
    frontier, entries = list(index_of), []
    while frontier:
        x, frontier = np.array(frontier), []
        rates_here = rates(x.T)
        for k, j in zip(*np.nonzero(rates_here), strict=True):
            here, there = index_of[tuple(x[j])], tuple(x[j] + changes[k])
            if there not in index_of:
                index_of[there] = len(index_of)
                frontier.append(there)
            entries += [(rates_here[k, j], here, index_of[there]), (-rates_here[k, j], here, here)]
        if len(index_of) > limit:
            return None
    values, rows, columns = map(np.array, zip((0.0, 0, 0), *entries, strict=True))
    # Solve the backward equation u' = Q u, whose solution is smoother than the probabilities.
    u = payoff(np.array(list(index_of)).T)
    mean_events = T * np.bincount(rows, np.maximum(values, 0)).max()
    if not optional_import("scipy") and mean_events <= _MOST_EVENTS:
        return _uniformised(
            lambda u: np.bincount(rows, T * values * u[columns], len(u)), u, mean_events
        )
    from scipy.integrate import solve_ivp
    from scipy.sparse import csc_array

    Q = csc_array((values, (rows, columns)), shape=(len(index_of), len(index_of)))
    options = {"jac": Q, "rtol": 1e-6, "atol": 1e-9 * (abs(u).max() or 1), "t_eval": [T]}
    return float(solve_ivp(lambda t, u: Q @ u, (0, T), u, "Radau", **options).y[0, 0])


def _uniformised(QT: Function, u: np.ndarray, mean_events: float) -> float:
    """The first entry of exp(QT) u, by uniformisation.

    Events occur as a Poisson process, at the largest total rate of any state. At each event the
    chain moves by the transition matrix I + QT / mean_events.
    """
    mean = 0.0
    for weight in poisson_pmf(
        np.arange(int(mean_events + 10 * mean_events**0.5) + 20), mean_events
    ):
        mean, u = mean + weight * u[0], u + QT(u) / (mean_events or 1)
    return float(mean)
