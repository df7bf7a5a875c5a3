"""What an estimator returns."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from mlmc_lab import _checks
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.estimators.run import saving
from mlmc_lab.sampling import Tally
from mlmc_lab.sampling.sample_log import SamplerIdentity


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Tabular):
    """An estimate, its error, and what it cost.

    For several outputs, `estimate`, `standard_error`, `bias` and `rmse` are arrays, and `means` and
    `variances` have a column for each.

    Attributes:
        method: the name of the estimator.
        estimate: the estimate of E[P].
        standard_error: the standard deviation of the estimate.
        bias: the estimated size of its bias, or None where none was estimated.
        converged: whether the run reached its goal, and found no serious fault in its samples.
        warnings: the text of each `MLMCWarning`. If the run did not converge, they say why.
        warning_codes: for each warning, a short name that a program can test, such as "max-level".
        eps: the root mean square error that was asked for, directly or through `rtol`; or None.
        cost: the total cost, in fine steps unless the sampler counts otherwise. It includes the
            look at finer levels, and any samples on coarse levels that were then left out.
        seconds: the time that the run took.
        seed: the seed that repeats the run.
        levels: the levels that were sampled, or for `mimc` a row for each index. The arrays below
            have an entry for each. The first is not 0 if the run left out the coarsest levels.
        samples: the number of samples, N_l.
        means: the mean of the correction `fine - coarse`, or of the payoff on the first level.
        variances: the variance of the correction, V_l.
        costs: the cost of one sample, C_l.
        history: the state of an adaptive run after each round of sampling.
        tallies, checkpoint, sampler_identity: for the package's own use. They may change."""

    method: str
    estimate: Any
    standard_error: Any
    bias: Any
    converged: bool
    eps: Any
    cost: float
    seconds: float
    seed: int
    levels: np.ndarray
    samples: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    costs: np.ndarray
    history: tuple["Result", ...] = ()
    warnings: list[str] = field(default_factory=list)
    warning_codes: list[str] = field(default_factory=list)
    tallies: tuple[Tally, ...] = ()
    checkpoint: Any = None
    sampler_identity: SamplerIdentity | None = None

    @classmethod
    def from_tallies(cls, tallies: Sequence[Tally], **fields: Any) -> Self:
        """A result that sums the means of `tallies`. `fields` add to it, or override it."""
        derived: dict[str, Any] = {
            "estimate": math.fsum(tally.correction.mean for tally in tallies),
            "standard_error": math.inf,
            "bias": math.inf,
            **{"converged": False, "eps": None, "seconds": 0.0, "seed": 0},  # the loop knows these
            "cost": sum(tally.cost for tally in tallies),
            "levels": np.arange(len(tallies), dtype=np.int64),
            "samples": np.array([tally.n for tally in tallies], dtype=np.int64),
            "means": np.array([tally.correction.mean for tally in tallies]),
            "variances": np.array([tally.correction.variance for tally in tallies]),
            "costs": np.array([tally.cost / max(tally.n, 1) for tally in tallies]),
        }
        return cls(**(derived | fields), tallies=tuple(tallies))

    @property
    def rmse(self) -> Any:
        """The estimated root mean square error, of standard error and bias together."""
        hypot: Any = np.hypot if np.ndim(self.estimate) else math.hypot
        return hypot(self.standard_error, self.bias_or_zero)

    @property
    def bias_or_zero(self) -> Any:
        return 0.0 if self.bias is None else self.bias

    def confidence_interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The normal confidence interval, widened on both sides by the estimated bias.

        Args:
            confidence: the probability that the interval should contain the true value.

        Returns:
            The lower and upper ends. For several outputs, each is an array.
        """
        expected = "a probability strictly between 0 and 1, such as 0.95"
        p = _checks.between("confidence", confidence, 1e-12, 1 - 1e-12, expected)
        half = NormalDist().inv_cdf((1 + p) / 2) * self.standard_error + self.bias_or_zero
        return self.estimate - half, self.estimate + half

    def resume(
        self, eps: float | None = None, *, budget: float | None = None, **options: Any
    ) -> "Result":
        """Continue the run from its samples, to a new goal or, by default, to its old goal.

        A few old batches are drawn again first, to check that the sampler has not changed.

        Args:
            eps: a new root mean square error to reach.
            budget: a new total cost to spend, including the cost so far.
            options: any of `rtol`, `max_level`, `max_cost`, `workers`, `executor` and `progress`,
                as for `mlmc`.

        Returns:
            A new `Result`. This one is not changed.

        Raises:
            SamplerError: if the sampler has changed.
        """
        if self.checkpoint is None:
            raise ValueError(f"This result ({self.method}) cannot be resumed.")
        return self.checkpoint.resume(eps, budget, **options)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result, and all that `resume` needs, to a JSON file that `load` can read.

        Args:
            path: the file to write. An older saved run is replaced in one step, so a crash cannot
                damage it. Any other file, or a read-only file, is left alone, with an error.
        """
        saving.save(self, path)

    def to_columns(self) -> dict[str, list[Any]]:
        """The levels as a table, for use as in `pandas.DataFrame(result.to_columns())`.

        Returns:
            A dictionary of lists, with the keys "level", "samples", "mean", "variance" and "cost"
            (of one sample). Several outputs have "mean_0", "variance_0", "mean_1", and so on.
        """
        levels = [tuple(l) if isinstance(l, list) else l for l in self.levels.tolist()]
        columns = {"level": levels, "samples": self.samples.tolist()}
        ends = [f"_{k}" for k in range(self.means.shape[1])] if self.means.ndim > 1 else [""]
        for end, m, V in zip(ends, *np.atleast_2d(self.means.T, self.variances.T), strict=True):
            columns |= {f"mean{end}": m.tolist(), f"variance{end}": V.tolist()}
        return columns | {"cost": self.costs.tolist()}

    def to_dict(self) -> dict[str, Any]:
        """The result as plain numbers and lists, ready for JSON.

        Returns:
            A dictionary with "rmse", the 95% "confidence_interval", and the public attributes other
            than `history` and `warning_codes`.
        """
        names = ["method", "estimate", "rmse", "standard_error", "bias", "converged", "eps", "cost"]
        names += ["seconds", "seed", "levels", "samples", "means", "variances", "costs"]
        plain = {name: np.asarray(getattr(self, name)).tolist() for name in names}
        return plain | {
            "confidence_interval": np.array(self.confidence_interval()).tolist(),
            "warnings": list(self.warnings),
            "warning_codes": list(self.warning_codes),
        }

    def as_table(self) -> Table:
        if np.ndim(self.estimate):
            return self._table_of_outputs()
        digits = _decimals(self.rmse)
        low, high = self.confidence_interval()
        bias = "not estimated" if self.bias is None else f"{self.bias:.1e}"
        goal = "" if self.eps is None else f", for eps = {self.eps:g}"
        return Table(
            f"{self.method}: {self.estimate:.{digits}f}, RMSE {self.rmse:.1e}{goal}"
            + ("" if self.converged else " (NOT CONVERGED)"),
            {
                "index" if self.levels.ndim > 1 else "level": list(map(label, self.levels)),
                "samples": [f"{n:,}" for n in self.samples],
                "mean": [f"{mean:.3e}" for mean in self.means],
                "variance": [f"{variance:.3e}" for variance in self.variances],
                "cost each": [f"{cost:.6g}" for cost in self.costs],
            },
            [
                f"standard error {self.standard_error:.1e}, bias {bias}, cost {self.cost:.3g}",
                f"95% confidence interval [{low:.{digits}f}, {high:.{digits}f}]",
                *self._notes(),
            ],
        )

    def _notes(self) -> list[str]:
        skipped = self.levels.ndim == 1 and len(self.levels) > 1 and self.levels[0]
        start = [f"The run started from level {skipped}, and left out the coarser levels."]
        return start * bool(skipped) + [f"Warning: {message}" for message in self.warnings]

    def _table_of_outputs(self) -> Table:
        digits, (low, high) = list(map(_decimals, self.rmse)), self.confidence_interval()
        return Table(
            f"{self.method}: {len(digits)} outputs"
            + ("" if self.converged else " (NOT CONVERGED)"),
            {
                "output": list(map(str, range(len(digits)))),
                "estimate": [f"{x:.{d}f}" for x, d in zip(self.estimate, digits, strict=True)],
                "RMSE": [f"{error:.1e}" for error in self.rmse],
                "95% interval": [
                    f"[{a:.{d}f}, {b:.{d}f}]" for a, b, d in zip(low, high, digits, strict=True)
                ],
            },
            [
                f"finest level {max(self.levels, default=0)}, cost {self.cost:.3g}",
                *self._notes(),
            ],
        )


def label(level: np.ndarray) -> str:
    """A level as a number, or an index as a tuple."""
    return str(tuple(level.tolist()) if level.ndim else level)


def _decimals(error: float) -> int:
    """Enough decimal places to show two digits of the error."""
    if not 0 < error < math.inf:
        return 6
    return min(max(1 - math.floor(math.log10(error)), 0), 16)
