"""The lab `areas`: four estimators for the options of Giles and Szpruch (2013) (chapter 11)."""

from collections.abc import Iterator
from dataclasses import replace

import mlmc_lab as ml
from mlmc_lab.display.live.lab import Menu, Slider, lab
from mlmc_lab.display.live.view import BLUE, GREEN, PURPLE, RED, Series, View

from ._comparison import (
    FIRST_SAMPLES,
    cost_panel,
    least_costs,
    rate_beside_theory,
    take_turns,
    variance_panel,
)

_OPTIONS = {
    "one cut": {"areas": "none", "estimator": "midpoint"},
    "area and cut": {"areas": "subsampled", "estimator": "midpoint"},
    "two cuts": {"areas": "none"},
    "area or cut": {"areas": "subsampled"},
}
_COLOURS = dict(zip(_OPTIONS, [RED, BLUE, GREEN, PURPLE], strict=True))
_BETA = {
    "lookback": dict(zip(_OPTIONS, [1, 1.5, 1.5, 1.5], strict=True)),
    "barrier": dict(zip(_OPTIONS, [0.5, 1.5, 0.5, 1.5], strict=True)),
}
_STEPS = {"lookback": 2e7, "barrier": 3.5e7}  # few of the barrier's corrections are large


@lab(
    "The variances of four estimators on each level, and the least cost of each. Subsampled areas "
    "make the variances fall faster, but on these levels two cuts without areas cost least.",
    stills=["barrier"],
    payoff=Menu("payoff", list(_BETA), start="lookback"),
    estimator=Menu("estimator", ["all four", *_OPTIONS], start="all four"),
    finest=Slider("finest level L", 3, 6, start=5, step=1),
)
def areas(payoff: str, estimator: str, finest: int, seed: int) -> Iterator[View]:
    """Do subsampled areas lower the variances enough to pay for themselves?"""
    names = list(_OPTIONS) if estimator == "all four" else [estimator]
    problem, beta = ml.catalogue[f"clark-cameron-{payoff}"], _BETA[payoff]
    problems = {name: replace(problem, engine="numpy", **_OPTIONS[name]) for name in names}
    # With areas, the variances zigzag, so a fit must span an even number of refinements.
    first = finest - (4 if finest > 5 else 2)
    for reports in take_turns(problems, finest, _STEPS[payoff], seed):
        fitted = {name: report.refit(first) for name, report in reports.items()}
        costs = [least_costs(name, report, _COLOURS[name]) for name, report in reports.items()]
        rates = [
            f"For “{name}”, β is {rate_beside_theory(fitted.get(name), 'beta', beta[name])}."
            for name in names
        ]
        yield View(
            _compare(costs) if len(costs) == len(names) else FIRST_SAMPLES,
            [variance_panel(reports, _COLOURS, (5e-5, 0.2)), cost_panel(costs, (0, 18), False)],
            [" ".join(rates)],
        )


def _compare(costs: list[Series]) -> str:
    cheapest, *others = sorted(costs, key=lambda curve: curve.y[-1])
    first = f"With L = {cheapest.x[-1]}, “{cheapest.label}” has ε² × cost = {cheapest.y[-1]:.1f}."
    if not others:
        return first
    return f"{first} The next cheapest is “{others[0].label}”, with {others[0].y[-1]:.1f}."
