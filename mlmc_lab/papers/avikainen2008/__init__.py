"""Avikainen: the error of the Euler scheme in payoffs of bounded variation.

Avikainen (2008) proves theorems and has no experiments, so the models and sample sizes are ours.
"""

from mlmc_lab.papers.avikainen2008.complexity import digital_cost
from mlmc_lab.papers.avikainen2008.indicators import disagreement
from mlmc_lab.papers.avikainen2008.theorems import euler_errors, sharpness
from mlmc_lab.papers.experiments import Paper

__all__ = ["PAPER", "digital_cost", "disagreement", "euler_errors", "sharpness"]

PAPER = Paper(
    "Avikainen (2008), Approximation of functionals of SDEs and application to a recent "
    "multilevel MC method",
    (euler_errors, sharpness, digital_cost),
)
