"""The first samples of a run, drawn before anything is known of the levels."""

from collections.abc import Sequence

from mlmc_lab.estimators.run.diagnosis import MAX_SEARCH_SAMPLES
from mlmc_lab.estimators.run.method import Method, Plan
from mlmc_lab.sampling import Tally

_FIRST_ON_A_BUDGET = 10  # samples on a level


def plan(method: Method, tallies: Sequence[Tally]) -> Plan | None:
    """The next round of the pilot, or None once it is complete."""
    goal = method.goal
    if not tallies:
        return first_round(method, min(goal.min_level, goal.max_level) + 1)
    if goal.budget and max(tally.n for tally in tallies) <= _FIRST_ON_A_BUDGET:
        cost_of_one = sum(tally.cost / tally.n for tally in tallies)
        _check_budget(goal.budget, min(goal.pilot, _FIRST_ON_A_BUDGET), len(tallies), cost_of_one)
        if (n := min(goal.pilot, int(goal.budget / 10 / cost_of_one))) > _FIRST_ON_A_BUDGET:
            return Plan([n] * len(tallies))
    return search_for_rare_event(tallies, goal.eps, goal.budget or goal.max_cost)


def first_round(method: Method, levels: int) -> Plan:
    """The first samples. With a budget there are few, because the true costs are not yet known."""
    n, budget, hierarchy = method.goal.pilot, method.goal.budget, method.hierarchy
    cost_of_one = sum(map(hierarchy.cost, range(levels)))
    if budget is None:
        return Plan([n] * levels, n * cost_of_one, "Choose a smaller pilot or min_level")
    n = min(n, _FIRST_ON_A_BUDGET)
    # If no cost is declared, the sampler may yet report one, in a unit of its own.
    if hierarchy.given_cost or hasattr(hierarchy.sampler, "cost") or n * cost_of_one > 1e6:
        _check_budget(budget, n, levels, cost_of_one)
    return Plan([n] * levels)


def _check_budget(budget: float, n: int, levels: int, cost_of_one: float) -> None:
    if budget < n * cost_of_one:
        raise ValueError(
            f"budget must be at least {n * cost_of_one:g}, the cost of {n} samples on each of the "
            f"first {levels} levels; got {budget:g}"
        )


def search_for_rare_event(
    tallies: Sequence[Tally], eps: float | None, cost_limit: float
) -> Plan | None:
    """Eight times the samples if none has varied so far, in case the payoff is a rare event.

    For a constant payoff of size 1, we stop at 10 / eps samples. Those would show any event that is
    likely enough to change the mean by eps.
    """
    if any(tally.correction.m2 > 0 or tally.n < tallies[0].n for tally in tallies):
        return None
    size = abs(sum(tally.correction.mean for tally in tallies))
    enough = min(10 * size / eps, MAX_SEARCH_SAMPLES) if eps and size else MAX_SEARCH_SAMPLES
    # A second batch is always drawn, to show whether the constant is the same each time.
    done = tallies[0].n >= enough and tallies[0].batches > 1
    # Use at most half of the limit, so that a constant payoff is not refused for its cost.
    if done or 8 * sum(tally.cost for tally in tallies) > cost_limit / 2:
        return None
    return Plan([8 * tally.n for tally in tallies])
