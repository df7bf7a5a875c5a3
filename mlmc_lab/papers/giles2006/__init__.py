"""Giles's multilevel path simulation: the theory, the Euler experiments and Milstein's scheme."""

from mlmc_lab.papers.experiments import Paper, experiments_in
from mlmc_lab.papers.giles2006 import euler, milstein, theory, vector

PAPER = Paper(
    "Giles (2006), Multilevel Monte Carlo path simulation",
    experiments_in(theory, euler, milstein, vector),
    ("Condition (i) of the complexity theorem bounds the bias, so it needs an absolute value.",),
)
