"""Level samplers that are not a plain SDE path. Each is explained in a chapter of the book."""

from mlmc_lab.applications.adaptive import AdaptiveSteps
from mlmc_lab.applications.adaptive_examples import (
    AdaptiveCIR,
    AdaptiveNetwork,
    PolymerChain,
    ReflectedDiffusion,
)
from mlmc_lab.applications.digital import DigitalOption
from mlmc_lab.applications.distribution import HestonDistribution
from mlmc_lab.applications.elliptic import EllipticPDE
from mlmc_lab.applications.exit_times import ExitTime
from mlmc_lab.applications.greeks import Greek
from mlmc_lab.applications.jumps import JumpCall
from mlmc_lab.applications.nested import NestedExpectation
from mlmc_lab.applications.parametric import ParametricIntegral
from mlmc_lab.applications.pool import Pool
from mlmc_lab.applications.rare import RareOption
from mlmc_lab.applications.reactions import ReactionNetwork

__all__ = [
    "AdaptiveCIR",
    "AdaptiveNetwork",
    "AdaptiveSteps",
    "DigitalOption",
    "EllipticPDE",
    "ExitTime",
    "Greek",
    "HestonDistribution",
    "JumpCall",
    "NestedExpectation",
    "ParametricIntegral",
    "PolymerChain",
    "Pool",
    "RareOption",
    "ReactionNetwork",
    "ReflectedDiffusion",
]
