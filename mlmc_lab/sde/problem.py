"""A model, a payoff and a way to discretise them: together, a level sampler."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.estimators.depth import RandomWalk
from mlmc_lab.sampling.contract import BuiltIn, CubeFunction, TallyFunction
from mlmc_lab.sampling.hierarchy import BATCH_COST, growth, numpy_batch_size
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.couplings import subsamples
from mlmc_lab.sde.cube import Cube
from mlmc_lab.sde.engine import NumpyEngine
from mlmc_lab.sde.enumeration import enumerate_level_zero, lattice_bias
from mlmc_lab.sde.exact import exact_value
from mlmc_lab.sde.models import SDE, Model
from mlmc_lab.sde.payoffs import Payoff, available_rules
from mlmc_lab.sde.resolution import Resolution
from mlmc_lab.sde.rules import Rule
from mlmc_lab.sde.schemes import SCHEMES, find_scheme
from mlmc_lab.sde.stepping import Stepper
from mlmc_lab.sde.system import System

_CHOICES = {
    "engine": ("auto", "numpy", "numba"),
    "coupling": ("standard", "antithetic", "independent"),
    "areas": ("none", "subsampled"),
    "noise": ("normal", "binomial"),
}
# Cutting a coarse step at its midpoint keeps its law only if the midpoint's deviation from the
# chord is independent of the step's end. A subsampled area is made of that very deviation. The gap
# that this opens in the telescoping sum closes fast with the level, so only these are left whole.
_UNCUT_LEVELS = (2, 3)
_LONGEST_KERNEL = 2000  # lines: beyond this, compiling takes longer than most runs


@dataclass(frozen=True)
class Problem(BuiltIn, RandomWalk):
    """The level sampler for the expected discounted payoff of an SDE.

    Level l takes `steps * refinement**l` steps. `problem(level, n, rng)` returns n fine and n
    coarse payoffs, so a problem can be passed to any estimator.

    Args:
        model: `GBM`, `CIR`, `Heston`, `ClarkCameron`, `Basket` or your own `SDE`.
        payoff: a built-in payoff, or any function of the final state of one path.
        scheme: "euler", "milstein", or for GBM "exact".
        refinement: the number of fine steps in a coarse step.
        engine: "numba", "numpy", or "auto", which compiles whatever can be compiled. The two
            engines draw different random numbers from the same seed.
        steps: the number of steps on level 0. Raise it if a long step is unstable, or would pass
            over something that happens in the model: a run then wastes less on coarse levels.
        estimator: how the payoff is read from a discrete path: "best" for the scheme, "naive",
            or another that the payoff lists. With subsampled areas, "midpoint" is the bridge
            estimator as Giles and Szpruch print it, whose sum does not quite telescope. "bridge"
            leaves the coarse steps of levels 2 and 3 whole, which removes nearly all of that bias.
        coupling: "standard" drives both paths with one Brownian path. "antithetic" averages the
            fine payoff with that of a twin path, whose increments within each coarse step come
            in reverse order. "independent" shows what is lost without a coupling.
        areas: Milstein's Lévy areas: "none", or "subsampled" from about h**-1/2 points per step.
        noise: "normal", or "binomial": a two-point random walk on the finest level.
        enumerated: with binomial noise, whether `mlmc` sums level 0 over all its outcomes.
        depth: with binomial noise, the finest level. Estimators set it through `at_depth`.
    """

    model: Model
    payoff: Payoff | Callable[[Value], Value]
    scheme: str = "euler"
    refinement: int = 2
    engine: str = "auto"
    _: KW_ONLY
    steps: int = 1
    estimator: str = "best"
    coupling: str = "standard"
    areas: str = "none"
    noise: str = "normal"
    enumerated: bool = False
    depth: int | None = None

    def __post_init__(self) -> None:
        _checks.store(
            self,
            refinement=_checks.integer("refinement", self.refinement, 2),
            steps=_checks.integer("steps", self.steps, 1),
            enumerated=_checks.flag("enumerated", self.enumerated),
            depth=None if self.depth is None else _checks.integer("depth", self.depth),
            **{name: _checks.choice(name, getattr(self, name), c) for name, c in _CHOICES.items()},
        )
        self._check_combination(self._stepper.system, self._stepper.rule)
        if self.engine == "numba":
            _ = self.compiled  # say now if it cannot be

    def __call__(
        self, level: int, n: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """n fine and n coarse payoffs. On level 0 the coarse ones are zero."""
        level, n = self._check_level(level), _checks.integer("n", n, 1)
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng must be a generator, like np.random.default_rng(1); got {rng!r}")
        if self.compiled:
            return self._kernel(level).samples(n, rng)
        with np.errstate(all="ignore"):  # estimators report NaNs, with the level and a remedy
            fine, coarse = self._stepper.payoffs(level, NumpyEngine(n, rng))
        return np.full(n, fine, dtype=float), np.full(n, coarse, dtype=float)

    def dimension(self, level: int) -> int:
        """How many random numbers a sample takes: the number of columns that `from_cube` needs."""
        return self._cube(level).dimension

    def from_cube(
        self, level: int, points: np.ndarray, construction: str = "bridge"
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fine and coarse payoffs for points of the open unit cube, one in each row.

        The first columns build the Brownian path, by the `construction` "bridge", "pca" or
        "sequential". The rest serve the payoff between the grid points.
        """
        return self._cube(level).payoffs(points, construction)

    @cached_property
    def exact(self) -> float | None:
        """The true value, from a closed form; None if none is known."""
        return exact_value(self.model, self.payoff)

    @cached_property
    def compiled(self) -> bool:
        """Whether the problem runs on the Numba engine."""
        if self.engine == "numpy":
            return False
        try:
            kernel = self._kernel(1)
        except Exception as error:  # the NumPy engine runs anything, or raises the real error
            if self.engine == "numba":
                raise ValueError(
                    f"engine='numba' needs plain arithmetic and Numba's compiler, but: {error}. "
                    "Use engine='auto'."
                ) from error
            return False
        return self.engine == "numba" or kernel.source.count("\n") < _LONGEST_KERNEL

    def cost(self, level: int) -> float:
        """The cost of a sample: its fine steps, times the subsamples in each if it has any.

        The coarse path and the twin draw no random numbers of their own, and are not counted.
        """
        each = subsamples(min(level, 200)) if self.areas == "subsampled" else 1
        return self.standard_cost(level) * each

    def standard_cost(self, level: int) -> float:
        """The cost of a sample of standard Monte Carlo, which needs no subsamples."""
        return self.steps * growth(self.refinement, level)

    def batch_size(self, level: int) -> int:
        """The number of samples that estimators draw from one random stream."""
        if not self.compiled:
            return numpy_batch_size(self.cost(level))
        from mlmc_lab.sde.compiled.generator import LANES

        return LANES * max(1, int(BATCH_COST / LANES / self.cost(level)))

    def at_depth(self, depth: int) -> "Problem":
        """The problem whose finest level is `depth`. Only binomial noise depends on that."""
        if self.noise != "binomial":
            return self
        depth = _checks.integer("depth", depth)
        return self._remembered(("depth", depth), lambda: replace(self, depth=depth))

    @cached_property
    def _stepper(self) -> Stepper:
        system = System(self.model)
        _checks.store(self, scheme=find_scheme(self.scheme, self.model))
        parts = system, SCHEMES[self.scheme], self._choose_rule(system), self.refinement, self.steps
        subsampled = self.areas == "subsampled"
        uncut = _UNCUT_LEVELS if subsampled and self.estimator != "midpoint" else ()
        return Stepper(*parts, self.coupling, subsampled, self.depth, uncut)

    @property
    def _draws_from_rng_alone(self) -> bool:
        return self._is_built_in or self.compiled

    @property
    def _is_built_in(self) -> bool:
        return isinstance(self.payoff, Payoff) and not isinstance(self.model, SDE)

    def _remembered(self, key: Any, make: Callable[[], Any]) -> Any:
        """Only if all is built in: a user's function may read a variable that has since changed."""
        memory = vars(self).setdefault("_memory", {}) if self._is_built_in else {}
        if key not in memory:
            memory[key] = make()
        return memory[key]

    def _tally_function(self, level: int) -> TallyFunction:
        if self.compiled:
            return self._kernel(self._check_level(level)).tally
        return super()._tally_function(level)

    def _cube_function(self, level: int) -> CubeFunction:
        return self._cube(level).payoffs

    def _resolution(self) -> Callable[[int], str]:
        if self.scheme == "exact":
            return super()._resolution()
        return self._remembered("resolution", partial(Resolution, self._stepper))

    def _level_zero(self) -> tuple[float, int]:
        return enumerate_level_zero(self._stepper)

    def _lattice_bias(self) -> tuple[float, int]:
        return self._remembered("lattice", partial(lattice_bias, self._stepper))

    def _kernel(self, level: int) -> Any:
        from mlmc_lab.sde.compiled.kernel import Kernel  # importing Numba takes half a second

        return self._remembered(level, lambda: Kernel(partial(self._stepper.payoffs, level)))

    def _cube(self, level: int) -> Cube:
        if self.noise != "normal":
            raise ValueError("quasi-Monte Carlo needs noise='normal'; for binomial noise use mlmc")
        level = self._check_level(level)
        return self._remembered(("cube", level), partial(Cube, self._stepper, level, self.compiled))

    def _check_level(self, level: int) -> int:
        level = _checks.integer("level", level)
        if self.noise == "binomial" and (self.depth is None or level > self.depth):
            raise ValueError(
                f"With binomial noise the law of level {level} depends on the finest level L. "
                f"Call problem.at_depth(L) first, with L at least {level}."
            )
        return level

    def _choose_rule(self, system: System) -> Rule:
        rules = available_rules(self.payoff, system)
        if self.areas == "subsampled" and "bridge" in rules:
            rules["midpoint"] = rules["bridge"]
        name = _checks.choice("estimator", self.estimator, ["best", *rules])
        _checks.store(self, estimator=name)
        if name == "best":
            best = self.payoff._best if isinstance(self.payoff, Payoff) else {}
            name = best.get(self.scheme, "naive") if self.noise == "normal" else "naive"
        return rules[name]

    def _check_combination(self, system: System, rule: Rule) -> None:
        binomial = self.noise == "binomial"
        if self.areas == "subsampled":
            if self.scheme != "milstein" or self.refinement != 2 or binomial:
                raise ValueError(
                    "areas='subsampled' needs scheme='milstein', refinement=2 and noise='normal'"
                )
            if system.m == 1:
                raise ValueError("one Brownian motion has no Lévy areas: use areas='none'")
        if binomial and rule.needs_normal_noise:
            raise ValueError(f"estimator={self.estimator!r} needs noise='normal'; use 'naive'")
        if self.enumerated and self.steps > 1:
            raise ValueError("enumerated=True needs a single step on level 0: use steps=1")
        if not binomial and (self.enumerated or self.depth is not None):
            raise ValueError("enumerated and depth need noise='binomial'")

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Problem, **{f.name: getattr(self, f.name) for f in fields(self)}), ()
