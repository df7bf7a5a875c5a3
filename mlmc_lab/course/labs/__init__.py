"""The book's labs. `labs.race.show()` displays one, and `labs.race(eps=1e-3)` returns its data.

Each lab has a file of its own. CONTRIBUTING.md says how to add one.
All use the NumPy engine, so that a seed gives the same numbers on the website and in a notebook.
"""

from .antithetic_paths import twin
from .complexity_regimes import regimes
from .cost_comparison import race
from .euler_errors import errors
from .giles_experiments import four_panels
from .path_coupling import coupling
from .payoff_estimators import improvements
from .payoffs_with_jumps import staircase
from .playground_lab import playground
from .samples_per_level import work
from .smoothed_digital import smoothing
from .steps_against_paths import budget
from .subsampled_areas import areas
from .weak_basket import enumeration

__all__ = [
    "areas", "budget", "coupling", "enumeration", "errors", "four_panels", "improvements",
    "playground", "race", "regimes", "smoothing", "staircase", "twin", "work",
]  # fmt: skip
