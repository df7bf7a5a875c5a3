"""Multilevel Monte Carlo for SDEs. The names here are the package's public interface."""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from mlmc_lab import _mode
from mlmc_lab.catalogue import catalogue
from mlmc_lab.estimators.allocation import optimal_samples
from mlmc_lab.estimators.curves import CurveResult, mlmc_curve
from mlmc_lab.estimators.extrapolation import ml2r
from mlmc_lab.estimators.loading import load
from mlmc_lab.estimators.multi_index import mimc
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.estimators.quasi.driver import mlqmc
from mlmc_lab.estimators.randomised import unbiased
from mlmc_lab.estimators.rates import Rate, fit_rate
from mlmc_lab.estimators.run.results import Result
from mlmc_lab.estimators.standard import monte_carlo
from mlmc_lab.estimators.studies.convergence import Report, convergence_test
from mlmc_lab.estimators.studies.cost import CostStudy, cost_study
from mlmc_lab.estimators.studies.rmse import RmseCheck, rmse_check
from mlmc_lab.sampling.errors import (
    CostLimitError,
    Interrupted,
    MLMCWarning,
    SamplerError,
    SlowFunctionWarning,
    WorkerLost,
)
from mlmc_lab.sampling.sums import from_sums
from mlmc_lab.sde.dynamics.system import is_commutative
from mlmc_lab.sde.models import CIR, GBM, SDE, Basket, ClarkCameron, Heston
from mlmc_lab.sde.payoffs.named import (
    Asian,
    Call,
    Digital,
    DownAndOut,
    Lookback,
    PathPayoff,
    Put,
    Steps,
)
from mlmc_lab.sde.problem import Problem
from mlmc_lab.sde.simulation import simulate

if _TYPE_CHECKING:
    from mlmc_lab.course.marking import check
    from mlmc_lab.display._controls import Control
    from mlmc_lab.display.explorer import explore
    from mlmc_lab.display.figures import COLOURS, MARKERS, panels, reference_slope, show, ticks_at
    from mlmc_lab.display.plots import plot
    from mlmc_lab.display.source import show_source
    from mlmc_lab.display.tables import table

__version__ = "0.1.0"

# These are imported on first use, so that a script or a cluster worker never loads matplotlib.
_LAZY_MODULES = {
    "check": "course.marking",
    **dict.fromkeys(["Control", "explore"], "display.explorer"),
    **dict.fromkeys(
        ["COLOURS", "MARKERS", "panels", "reference_slope", "show", "ticks_at"], "display.figures"
    ),
    "plot": "display.plots",
    "show_source": "display.source",
    "table": "display.tables",
}

__all__ = [
    "CIR",
    "COLOURS",
    "GBM",
    "MARKERS",
    "SDE",
    "Asian",
    "Basket",
    "Call",
    "ClarkCameron",
    "Control",
    "CostLimitError",
    "CostStudy",
    "CurveResult",
    "Digital",
    "DownAndOut",
    "Heston",
    "Interrupted",
    "Lookback",
    "MLMCWarning",
    "PathPayoff",
    "Problem",
    "Put",
    "Rate",
    "Report",
    "Result",
    "RmseCheck",
    "SamplerError",
    "SlowFunctionWarning",
    "Steps",
    "WorkerLost",
    "catalogue",
    "check",
    "convergence_test",
    "cost_study",
    "explore",
    "fit_rate",
    "from_sums",
    "is_commutative",
    "load",
    "mimc",
    "ml2r",
    "mlmc",
    "mlmc_curve",
    "mlqmc",
    "monte_carlo",
    "optimal_samples",
    "panels",
    "plot",
    "reference_slope",
    "rmse_check",
    "show",
    "show_source",
    "simulate",
    "table",
    "ticks_at",
    "unbiased",
]  # fmt: skip


def __getattr__(name: str) -> _Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'mlmc_lab' has no attribute {name!r}")
    return getattr(_import_module(f"mlmc_lab.{_LAZY_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def _register_cell_magics() -> None:
    """Define `%%check` and `%%solution` if IPython is running. Their code loads on first use."""
    shell = _sys.modules["IPython"].get_ipython() if "IPython" in _sys.modules else None
    if shell is None:
        return

    def check(_title: str, cell: str) -> None:
        """Run assertions about a chapter's text, and list in a note those that fail."""
        _import_module("mlmc_lab.course.cells").run_check_cell(cell)

    def solution(_title: str, cell: str) -> None:
        """Display a button that shows this cell's code and runs it."""
        _import_module("mlmc_lab.course.cells").run_solution_cell(cell)

    shell.register_magic_function(check, "cell")
    shell.register_magic_function(solution, "cell")
    if _mode.strict():
        _mode.reduce_garbage_collection()


_register_cell_magics()
