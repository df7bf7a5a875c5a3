"""Multilevel Monte Carlo for many expectations at once: the points of a curve (chapter 20)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._tables import Table
from mlmc_lab.estimators.multilevel import Multilevel
from mlmc_lab.estimators.run.goal import Goal
from mlmc_lab.estimators.run.loop import run_until_done
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.run.state import Run
from mlmc_lab.sampling import MAX_COST, ExecutionOptions, LevelCost, Sampler, Tally, contract, depth
from mlmc_lab.sampling.curve_levels import CurveLevels, CurveTally, check_widths


def mlmc_curve(
    sampler: Sampler,
    eps: float,
    *,
    seed: int | None = None,
    cost: LevelCost | None = None,
    alpha: float | None = None,
    pilot: int = 1000,
    coarsest: int | None = None,
    max_level: int = 20,
    max_cost: float = MAX_COST,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> "CurveResult":
    """Estimate an expectation at each of several points, from one set of samples.

    The mean square error, averaged over the points, is brought down to `eps**2`.

    Args:
        sampler: a function `sampler(level, n, rng) -> (fine, coarse)` whose arrays have n rows,
            and a column for each point.

    Its other arguments and its exceptions mean the same as in `mlmc`.

    Returns:
        A `CurveResult`, whose `curve` holds the estimate at each point."""
    columns = CurveLevels(contract.snapshot(sampler), cost, contract.refinement(sampler))
    depth.check_independent_of_depth(sampler, "mlmc_curve", "it cannot restart when L changes")
    goal = Goal(_checks.positive("eps", eps), None, max_cost, alpha, pilot, 2, max_level)
    method = MultilevelCurve(columns, goal).started_at(coarsest)
    return run_until_done(Run(method, seed), ExecutionOptions(workers, executor, progress))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CurveResult(Result):
    """A `Result` for several points.

    `estimate` is the average of the curve, and `variances` are averages over the points. `means`,
    `standard_error`, `bias` and `rmse` are root mean squares over the points.

    Attributes:
        curve: the estimate at each point.
        curve_errors: its standard error at each point.
    """

    curve: np.ndarray
    curve_errors: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        curves = {"curve": self.curve.tolist(), "curve_errors": self.curve_errors.tolist()}
        return super().to_dict() | curves

    def as_table(self) -> Table:
        table = super().as_table()
        columns = {("size of mean" if k == "mean" else k): v for k, v in table.columns.items()}
        return replace(table, columns=columns, notes=[table.notes[0], *table.notes[2:]])


class MultilevelCurve(Multilevel):
    """The algorithm of `mlmc`, applied to averages over the points."""

    saved_as = "mlmc_curve"

    def summary(self, tallies: Sequence[Tally]) -> Result:
        check_widths(drawn := [tally for tally in tallies if isinstance(tally, CurveTally)])
        Y = [tally.points[0] for tally in drawn]
        curve = np.atleast_1d(sum(y.mean for y in Y))
        errors = np.sqrt(np.atleast_1d(sum(y.variance / y.n for y in Y)))
        name = f"Multilevel Monte Carlo, average of {curve.size} points"
        shared: Any = vars(super().summary(tallies)) | {
            "method": name,
            "estimate": float(curve.mean()),
        }
        return CurveResult(**shared, curve=curve, curve_errors=errors)
