"""The ten tables in the documentation of the R package mlmc, and how ours compare with them."""

import json
import math
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab.estimators import allocation
from mlmc_lab.estimators.rates import fit_weights
from mlmc_lab.estimators.run.diagnosis import MAX_TELESCOPING_GAP
from mlmc_lab.estimators.run.goal import BIAS_FRACTION
from mlmc_lab.papers.claims import Claim, Claims, other

_SCALE = 100  # their prices start from 100 and their digital pays 100, where ours have 1
_FLOOR = 1e-10  # what they print for a variance of zero
_ROUNDING = 3e-5  # the largest relative standard error that comes from printing five digits


@dataclass(frozen=True, eq=False)
class Published:
    """A convergence test and one run, from the documentation of the R package mlmc.

    Get one with `Published.load`. The values are scaled to the units of `ml.catalogue`.

    Attributes:
        samples: the number of samples on each level of the test.
        means, variances, kurtosis: those of the correction on each level. The tables give no
            kurtosis on level 0, and it is 0 here.
        eps: the tolerance of the run.
        cost: the cost of the run.
        saving: the cost of standard Monte Carlo divided by the cost of the run.
    """

    samples: int
    means: np.ndarray
    variances: np.ndarray
    kurtosis: np.ndarray
    eps: float
    cost: float
    saving: float

    @classmethod
    def load(cls, name: str) -> "Published":
        """The table for the catalogue's problem `name`."""
        path = files("mlmc_lab.papers") / "published_tables.json"
        tables = json.loads(path.read_text(encoding="utf-8"))
        del tables["source"]
        raw = tables[_checks.choice("The name of a published table", name, tables)]
        variances = np.array(raw["variances"])
        scaled = {
            "means": np.array(raw["means"]) / _SCALE,
            "variances": np.where(variances > _FLOOR, variances, 0) / _SCALE**2,
            "kurtosis": np.array(raw["kurtosis"]),
            "eps": raw["eps"] / _SCALE,
        }
        return cls(**(raw | scaled))

    def gaps(self, report: ml.Report) -> dict[str, np.ndarray]:
        """Our "means" and "variances" minus theirs, in standard errors, on the common levels."""
        pairs = self.compared_with(report).items()
        return {what: (ours - theirs) / errors for what, (ours, theirs, errors) in pairs}

    def finest_level(self, report: ml.Report) -> int:
        """The run's finest level L, found from its standard cost, which is paths times M**L."""
        paths = _standard_paths(report.fine_variances[-1], self.eps)
        return round(math.log(self.saving * self.cost / paths, report.refinement))

    def compared_with(
        self, report: ml.Report
    ) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Our values, the published values, and the standard errors of their differences."""
        both = slice(min(len(self.means), len(report.means)))
        m, V = self.means[both], self.variances[both]
        kurtosis = np.where(self.kurtosis[both] > 0, self.kurtosis[both], report.kurtosis[both])
        of_mean = np.hypot(np.sqrt(V / self.samples), _ROUNDING * m)
        of_variance = np.maximum(V * np.sqrt(abs(kurtosis - 1) / self.samples), _FLOOR / _SCALE**2)
        return {
            "means": (report.means[both], m, np.hypot(report.mean_errors[both], of_mean)),
            "variances": (
                report.variances[both],
                V,
                np.hypot(report.variance_errors[both], of_variance),
            ),
        }


def _standard_paths(variance: float, eps: float) -> float:
    return variance / ((1 - BIAS_FRACTION) * eps**2)


def least_cost(report: ml.Report, eps: float, finest: int) -> float:
    """The least cost of multilevel Monte Carlo that the variances of a report allow (Theorem 4.2).

    Args:
        report: a convergence test.
        eps: the tolerance. The estimator's variance is ``3/4 eps**2``.
        finest: the finest level. Beyond the last level of the report, the terms ``sqrt(V_l C_l)``
            are extrapolated with its fitted rates.

    Returns:
        The cost of the optimal numbers of samples on levels 0 to `finest`, without rounding.
    """
    terms = np.sqrt(report.variances * report.costs)
    beyond = np.arange(1, _checks.integer("finest", finest) - report.levels[-1] + 1)
    more = terms[-1] * report.refinement ** (beyond * (report.gamma - report.beta) / 2)
    return float(allocation.least_cost([*terms[: finest + 1], *more], eps, BIAS_FRACTION))


def predicted_saving(report: ml.Report, eps: float, finest: int) -> float:
    """The saving over standard Monte Carlo that the variances of a report predict.

    Args:
        report: a convergence test.
        eps: the tolerance. Both estimators have the variance ``3/4 eps**2``.
        finest: the finest level of both estimators, which also use the same scheme.

    Returns:
        The cost of standard Monte Carlo divided by `least_cost`.
    """
    variance = report.fine_variances[: _checks.integer("finest", finest) + 1][-1]
    steps = report.costs[0] * report.refinement**finest
    return float(_standard_paths(variance, eps) * steps / least_cost(report, eps, finest))


def compare(name: str, title: str, report: ml.Report, chapter: int) -> Claims:
    """The level means and the level variances of `report`, as multiples of the published ones.

    The cost and the saving of the run are not scored. They follow from these variances, and from
    the level on which the run happened to stop.
    """
    examples = "mcqmc06_l" if name.endswith("milstein") else "opre_l"
    origin = other(f"R package mlmc 2.1.1, examples of {examples}")
    return Claims(
        Claim(f"{title}: level {what} ÷ the table's", 1, *_ratio(*pairs), "value", chapter,
              origin=origin)
        for what, pairs in Published.load(name).compared_with(report).items()
    )  # fmt: skip


def _ratio(ours: np.ndarray, theirs: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """The weighted average of ours / theirs over the levels, and its standard error.

    Gaps of opposite signs could cancel. So if a level clearly differs, only that level is scored.
    """
    ours, theirs, errors = np.array([ours, theirs, errors])[:, theirs != 0]
    noise = errors / np.abs(theirs)
    gaps = np.abs(ours - theirs) / errors
    if gaps[k := gaps.argmax()] > MAX_TELESCOPING_GAP:
        return float(ours[k] / theirs[k]), float(noise[k])
    weights = fit_weights(noise)
    weights /= weights.sum()
    return float(weights @ (ours / theirs)), float(np.linalg.norm(weights * noise))
