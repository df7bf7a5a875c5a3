"""Giles (2015): ideas, tricks and techniques for reduced variance."""

from mlmc_lab.papers.experiments import Paper, experiments_in
from mlmc_lab.papers.giles2015 import (
    adaptive,
    antithetic,
    debiasing,
    digital,
    distribution,
    elliptic,
    exit_times,
    greeks,
    jumps,
    multi_index,
    nested,
    quasi,
    rare,
    reactions,
)

_TOPICS = (
    antithetic,
    digital,
    jumps,
    exit_times,
    nested,
    elliptic,
    greeks,
    quasi,
    distribution,
    reactions,
    adaptive,
    rare,
    debiasing,
    multi_index,
)

PAPER = Paper(
    "Giles (2015), Ideas, tricks and techniques for reduced MLMC variance",
    experiments_in(*_TOPICS),
    nested.MISPRINTS,
)
