"""`Problem`: the level sampler for a model, a payoff and a way to discretise them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np

from mlmc_lab import _checks
from mlmc_lab.sampling.contract import CubeFunction, DefaultSteps, TallyFunction
from mlmc_lab.sampling.depth import RandomWalk
from mlmc_lab.sampling.hierarchy import BATCH_COST, capped_power, numpy_batch_size
from mlmc_lab.sampling.moments import MultiOutputTally, Tally
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.closed_forms.exact_value import exact_value
from mlmc_lab.sde.compiled import availability
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.system import System, system_of
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.payoffs.named import Payoff, as_payoffs
from mlmc_lab.sde.payoffs.rules import PayoffRule
from mlmc_lab.sde.schemes import SCHEMES, find_scheme
from mlmc_lab.sde.stepping.auto_steps import choose_steps
from mlmc_lab.sde.stepping.couplings import subsamples
from mlmc_lab.sde.stepping.enumeration import enumerate_level_zero, lattice_bias
from mlmc_lab.sde.stepping.stepper import Stepper
from mlmc_lab.sde.stepping.time_scales import SdeTimeScales
from mlmc_lab.sde.stepping.unit_cube import UnitCubePayoff
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.sampler import (
    TRIAL_PATHS,
    TRIAL_STEPS,
    UserFunctionSampler,
    check_on_trial_paths,
)

_CHOICES = {
    "engine": ("auto", "numpy", "numba"),
    "coupling": ("standard", "antithetic", "independent"),
    "areas": ("none", "subsampled"),
    "noise": ("normal", "binomial"),
}
_NORMAL_NOISE: dict[str, Any] = {"noise": "normal", "enumerated": False, "depth": None}
_MAX_KERNEL_LINES = 3000  # a longer kernel takes more time to compile than most runs take
_MAX_TRACE_LENGTH = 5 * _MAX_KERNEL_LINES  # in operations; the unused ones give no line


@dataclass(frozen=True)
class Problem(UserFunctionSampler, RandomWalk):
    """The level sampler for the expected discounted payoff of an SDE.

    Level l takes `steps * refinement**l` steps. `problem(level, n, rng)` returns n fine and n
    coarse payoffs, so a problem can be passed to any estimator.

    Args:
        model: `GBM`, `CIR`, `Heston`, `ClarkCameron`, `Basket` or your own `SDE`.
        payoff: a built-in payoff, a `PathPayoff`, or any function of the final state of one path. A
            list of them gives several outputs from the same paths, with a column for each.
        scheme: "euler"; "milstein"; "exact", for GBM; "tamed", which limits the drift of an Euler
            step, for a drift that grows faster than linearly; or "implicit", the drift-implicit
            Euler scheme, for a stiff model.
        refinement: the number of fine steps in a coarse step.
        engine: "numba", "numpy", or "auto", which compiles whatever can be compiled. The two
            engines draw different random numbers from the same seed.
        steps: the number of steps on level 0. If it is left out, level 0 has one step, and a run
            skips any coarse levels that are unstable or not worth their cost. If it is given, even
            as 1, a run starts on level 0. "auto" chooses it once, by a short trial that is not
            included in a run's cost.
        estimator: how the payoff is estimated from a discrete path: "best" for the scheme, "naive",
            or another that the payoff lists. "midpoint" subdivides every coarse step at its
            midpoint, as Giles and Szpruch (2013) do. Use it only to reproduce that paper, because
            with subsampled areas it is biased.
        coupling: "standard" drives the fine and the coarse path with the same Brownian path.
            "antithetic" averages the fine payoff with that of an antithetic path, which takes the
            increments within each coarse step in reverse order. "independent" uses two independent
            paths, to show what is lost without a coupling.
        areas: the Lévy areas in Milstein's scheme: "none", or "subsampled", which approximates them
            from about 1 / sqrt(h) points in each step.
        noise: "normal", or "binomial" for a two-point random walk on the finest level.
        enumerated: with binomial noise, whether `mlmc` sums level 0 over all its outcomes.
        depth: with binomial noise, the finest level. Estimators set it through `at_depth`.

    Example:
        >>> problem = ml.Problem(ml.GBM(), ml.Call(0.9), "milstein", engine="numpy")
        >>> fine, coarse = problem(3, 1000, np.random.default_rng(1))  # with 8 and 4 steps
        >>> fine.shape, coarse.shape
        ((1000,), (1000,))
        >>> result = ml.mlmc(problem, 5e-4, seed=1)
        >>> print(f"{result.estimate:.2f} {problem.exact:.4f}")
        0.17 0.1670

    References:
        Chapter 4, and Giles (2008). For `estimator`, see chapters 7 and 8; for `coupling`, chapter
        10; for `areas`, chapter 11; and for `noise`, chapter 12.
    """

    model: Model
    payoff: Payoff | Callable[[Value], Value] | Sequence[Payoff | Callable[[Value], Value]]
    scheme: str = "euler"
    refinement: int = 2
    engine: str = "auto"
    _: KW_ONLY
    steps: Any = DefaultSteps(1)
    estimator: str = "best"
    coupling: str = "standard"
    areas: str = "none"
    noise: str = "normal"
    enumerated: bool = False
    depth: int | None = None

    def __post_init__(self) -> None:
        _checks.set_fields(
            self,
            refinement=_checks.integer("refinement", self.refinement, 2),
            payoff=tuple(self.payoff) if isinstance(self.payoff, list) else self.payoff,
            steps=self._clean_steps(),
            enumerated=_checks.flag("enumerated", self.enumerated),
            depth=None if self.depth is None else _checks.integer("depth", self.depth),
            **{name: _checks.choice(name, getattr(self, name), c) for name, c in _CHOICES.items()},
        )
        self._check_combination(self.stepper)
        check_on_trial_paths(self.path_functions(), self._simulate_trial_paths)
        if self.engine == "numba":
            _ = self._is_compiled  # raises now if the problem cannot be compiled

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> Any:
        level = self._check_level(level)
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng must be a generator, like np.random.default_rng(1); got {rng!r}")
        if self._is_compiled:
            return self.shaped_outputs(*self.kernel(level).samples(n, rng))
        stepper = self.stepper
        engine = self._numpy_engine(n, rng, stepper.system.is_high_dimensional)
        return self.shaped_outputs(*stepper.samples(level, n, engine))

    @cached_property
    def exact(self) -> Any:
        """The true value from a closed form, or None if none is known. For a list, an array."""
        values = [exact_value(self.model, payoff) for payoff in self.payoff_list]
        return (
            None if None in values else np.array(values) if self._has_several_payoffs else values[0]
        )

    @property
    def compiled(self) -> bool:
        """Whether the problem runs on the Numba engine."""
        return self.up_to_date_sampler()._is_compiled

    def cost(self, level: int) -> float:
        """The cost of one sample on a level.

        The coarse path and the antithetic path draw no random numbers, and are not counted.

        Args:
            level: the level, from 0.

        Returns:
            The number of fine steps. With subsampled areas, it is multiplied by the number of
            subsamples in each step.
        """
        per_step = subsamples(min(level, 200)) if self.areas == "subsampled" else 1
        return self.standard_cost(level) * per_step

    def standard_cost(self, level: int) -> float:
        """The cost of one sample of standard Monte Carlo, which needs no subsampled areas.

        Args:
            level: the level, from 0.

        Returns:
            The number of fine steps.
        """
        return self.coarsest_steps * capped_power(self.refinement, level)

    def batch_size(self, level: int) -> int:
        """The size of the batches in which estimators draw samples.

        Args:
            level: the level, from 0.

        Returns:
            The largest number of samples that are drawn from one random stream.
        """
        if not self._is_compiled:
            return int(min(numpy_batch_size(self.cost(level)), self.stepper.system.paths_in_cache))
        return self.compiled_batch_size(level)

    def at_depth(self, depth: int) -> "Problem":
        """Set the finest level, on which binomial noise depends.

        Args:
            depth: the finest level L.

        Returns:
            A problem with that `depth`. With normal noise, it is this problem itself.
        """
        if self.noise != "binomial":
            return self
        depth = _checks.integer("depth", depth)
        return self._cached(("depth", depth), lambda: replace(self, depth=depth))

    def as_baseline(self, scheme: str | None) -> "Problem":
        """The problem that standard Monte Carlo would solve, with `scheme` if one is given."""
        if scheme in (None, self.scheme):
            return self if self.areas == "none" else replace(self, areas="none", estimator="best")
        return replace(self, scheme=scheme, areas="none", estimator="best", **_NORMAL_NOISE)

    # From the arguments to a `Stepper`

    @cached_property
    def stepper(self) -> Stepper:
        system = system_of(self.model)
        _checks.set_fields(self, scheme=find_scheme(self.scheme, self.model))
        return Stepper(
            system,
            SCHEMES[self.scheme],
            self._rules(system),
            uses_midpoint_estimator=self.estimator == "midpoint",
            refinement=self.refinement,
            steps=self.steps,
            coupling=self.coupling,
            subsampled=self.areas == "subsampled",
            depth=self.depth,
        )

    @cached_property
    def payoff_list(self) -> list[Payoff]:
        return as_payoffs(self.payoff if isinstance(self.payoff, tuple) else [self.payoff])

    @cached_property
    def coarsest_steps(self) -> int:
        return len(self.stepper.times) - 1 if self.stepper.dates else int(self.steps)

    @property
    def _has_several_payoffs(self) -> bool:
        return isinstance(self.payoff, tuple)

    def shaped_outputs(self, fine: np.ndarray, coarse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn arrays with a row for each output into the shape that a sampler must return."""
        return (fine.T, coarse.T) if self._has_several_payoffs else (fine[0], coarse[0])

    def _rules(self, system: System) -> tuple[PayoffRule, ...]:
        """A rule for each payoff: for the chosen estimator if it has that one, or else its best."""
        offered = dict.fromkeys(name for payoff in self.payoff_list for name in payoff.estimators)
        names = ["best", *offered, *["midpoint"] * (len(offered) > 1)]
        _checks.set_fields(self, estimator=_checks.choice("estimator", self.estimator, names))
        wanted = "bridge" if self.estimator == "midpoint" else self.estimator
        areas = self.areas == "subsampled" and self.estimator != "midpoint"

        def rule(payoff: Payoff) -> PayoffRule:
            best = (
                payoff.best_estimator(SCHEMES[self.scheme]) if self.noise == "normal" else "naive"
            )
            return payoff.make_rule(wanted if wanted in payoff.estimators else best, system, areas)

        rules = tuple(map(rule, self.payoff_list))
        if not any(rule.dates for rule in rules):
            return rules
        # A smoothing rule leaves out the last step, which is not possible on a grid with dates.
        zipped = zip(self.payoff_list, rules, strict=True)
        return tuple(p.make_rule("naive", system, areas) if r.smooths else r for p, r in zipped)

    def _clean_steps(self) -> int:
        if not isinstance(self.steps, str):
            return _checks.integer("steps", self.steps, 1)
        _checks.choice("steps, if it is not a number,", self.steps, ["auto"])
        return choose_steps(replace(self, steps=1, engine="numpy", **_NORMAL_NOISE))

    def _check_combination(self, stepper: Stepper) -> None:
        binomial = self.noise == "binomial"
        if self.areas == "subsampled":
            if not stepper.scheme.takes_areas or self.refinement != 2 or binomial:
                raise ValueError(
                    "areas='subsampled' needs refinement=2, noise='normal', and a scheme that uses "
                    "the areas, such as scheme='milstein'"
                )
            if stepper.system.m == 1:
                raise ValueError("one Brownian motion has no Lévy areas: use areas='none'")
        if binomial and (self._has_several_payoffs or stepper.dates):
            raise ValueError(
                "noise='binomial' needs a single payoff, because the random walk has a different "
                "bias for each payoff. It also needs an even grid, so the payoff cannot use "
                "path.at. Use noise='normal'."
            )
        if binomial and any(rule.needs_normal_noise for rule in stepper.rules):
            raise ValueError(f"estimator={self.estimator!r} needs noise='normal'; use 'naive'")
        if self.enumerated and self.steps > 1:
            raise ValueError("enumerated=True needs a single step on level 0: use steps=1")
        if not binomial and (self.enumerated or self.depth is not None):
            raise ValueError("enumerated and depth need noise='binomial'")

    def _check_level(self, level: int) -> int:
        level = _checks.integer("level", level)
        if self.noise == "binomial" and (self.depth is None or level > self.depth):
            raise ValueError(
                f"With binomial noise the distribution on level {level} depends on the finest "
                f"level L. Call problem.at_depth(L) first, with L at least {level}."
            )
        return level

    # The two engines

    @cached_property
    def _is_compiled(self) -> bool:
        return self.can_compile(self.stepper.payoffs, self.engine)

    def can_compile(self, payoffs: Any, engine: str, simulations: int = 1) -> bool:
        """Whether the function `payoffs(level, engine)` can and should run on the Numba engine.

        If it simulates the paths several times, its kernel may be that many times longer.
        """
        if engine == "numpy" or (engine == "auto" and not availability.is_available()):
            return False
        try:
            longest = math.inf if engine == "numba" else simulations * _MAX_TRACE_LENGTH
            kernel = self.kernel(1, payoffs, longest)
            if engine == "numba":
                kernel.load()
                return True
        except Exception as error:  # if the function itself is wrong, NumPy will raise again
            if engine == "numba":
                raise ValueError(
                    f"engine='numba' needs plain arithmetic and Numba's compiler, but: {error}. "
                    "Use engine='auto'."
                ) from error
            return False
        is_short = kernel.source.count("\n") < simulations * _MAX_KERNEL_LINES
        return is_short and availability.try_compiling(kernel.load)

    def kernel(self, level: int, payoffs: Any = None, longest: float = math.inf) -> Any:
        """The compiled form of `payoffs(level, engine)`, which by default is the stepper's."""
        from mlmc_lab.sde.compiled.kernel import Kernel  # importing Numba takes half a second

        payoffs = payoffs or self.stepper.payoffs
        make = partial(
            Kernel, partial(payoffs, level), len(self.payoff_list), max_operations=longest
        )
        return self._cached((level, payoffs.__func__), make)

    def compiled_batch_size(self, level: int) -> int:
        from mlmc_lab.sde.compiled.generator import LANES

        return LANES * max(1, int(BATCH_COST / LANES / self.cost(level)))

    def tally_function(self, level: int) -> TallyFunction:
        if not self._is_compiled:
            return super().tally_function(self._check_level(level))
        return self.joined_outputs(self.kernel(self._check_level(level)).tallies)

    def joined_outputs(self, tallies: Callable[..., list[Tally]]) -> Callable[..., Tally]:
        """Wrap a function that returns a tally for each payoff, so that it returns one tally."""
        joined = MultiOutputTally.of if self._has_several_payoffs else itemgetter(0)
        return lambda *args: joined(tallies(*args))

    def _numpy_engine(
        self, n: int, rng: np.random.Generator, is_high_dimensional: bool
    ) -> NumpyEngine:
        quick = (
            self.engine == "auto" and is_high_dimensional and availability.compiled_normals_engine()
        )
        return (quick or NumpyEngine)(n, rng)

    def _cached(self, key: Any, make: Callable[[], Any]) -> Any:
        """Cache `make()`, but not with a user's function, whose variables may change."""
        memory = vars(self).setdefault("_memory", {}) if self._is_built_in else {}
        if key not in memory:
            memory[key] = make()
        return memory[key]

    # Quasi-Monte Carlo

    def dimension(self, level: int) -> int:
        """The number of random numbers in one sample, for quasi-Monte Carlo.

        Args:
            level: the level, from 0.

        Returns:
            The number of columns that `from_cube` needs.
        """
        return self.up_to_date_sampler()._cube(level).dimension

    def from_cube(
        self, level: int, points: np.ndarray, construction: str = "bridge"
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute the payoffs from points in the unit cube, for quasi-Monte Carlo.

        Args:
            level: the level, from 0.
            points: an array of shape (n, dimension(level)), with entries strictly between 0 and 1.
                The first columns build the Brownian path. The payoff uses any others to sample the
                path between the grid points.
            construction: how the Brownian path is built: "bridge", "pca" or "sequential".

        Returns:
            The n fine payoffs and the n coarse payoffs.
        """
        return self.up_to_date_sampler().cube_function(level)(points, construction)

    def cube_function(self, level: int) -> CubeFunction:
        cube = self._cube(level)
        return lambda *args, **options: self.shaped_outputs(*cube.payoffs(*args, **options))

    def qmc_tally_function(self, level: int, **options: str) -> Callable[..., Tally] | None:
        kernel = self._cube(level).fused_kernel(options.get("construction", "bridge"))
        return kernel and self.joined_outputs(kernel.shift_tallies)

    def _cube(self, level: int) -> UnitCubePayoff:
        if self.noise != "normal":
            raise ValueError("quasi-Monte Carlo needs noise='normal'; for binomial noise use mlmc")
        level = self._check_level(level)
        return self._cached(
            ("cube", level), partial(UnitCubePayoff, self.stepper, level, self._is_compiled)
        )

    # The user's functions: see `UserFunctionSampler`

    def path_functions(self) -> Sequence[PathFunction]:
        return self.stepper.functions

    def _simulate_trial_paths(self, rng: np.random.Generator) -> None:
        """Simulate a few paths, so that the user's functions can be checked at realistic states."""
        stepper = replace(self.stepper, steps=min(self.trial_steps(), 512), depth=None)
        stepper.samples(0, TRIAL_PATHS, NumpyEngine(TRIAL_PATHS, rng))

    def trial_steps(self) -> int:
        """A number of steps for trial paths: enough to be stable, and to visit most of [0, T]."""
        steps, level = int(self.steps), 0
        while steps < TRIAL_STEPS or (steps < 256 and self.time_scales.is_unstable(level)):
            steps, level = steps * self.refinement, level + 1
        return steps

    def is_up_to_date(self, snapshot: bool) -> bool:
        return self.reads_same_features() and super().is_up_to_date(snapshot)

    def reads_same_features(self) -> bool:
        return all(rule.is_up_to_date() for rule in self.stepper.rules if rule.functions)

    def fingerprints(self) -> dict[str, str]:
        rules = enumerate(self.stepper.rules)
        read = {
            f"a barrier or a date of payoff {k}": r.features_fingerprint
            for k, r in rules
            if r.features_fingerprint
        }
        return super().fingerprints() | read

    @property
    def draws_from_rng_alone(self) -> bool:
        return self._is_built_in or self._is_compiled

    @cached_property
    def _is_built_in(self) -> bool:
        return not any(f.is_user_code for f in self.path_functions())

    # What a run asks about the coarse levels: see `BuiltInSampler` and `RandomWalk`

    @cached_property
    def time_scales(self) -> SdeTimeScales:
        return SdeTimeScales(self.stepper)

    def may_start_later(self) -> bool:
        """Independent paths are meant to show a failure, and binomial levels change with L."""
        ordinary = self.coupling != "independent" and self.noise == "normal"
        return ordinary and super().may_start_later()

    def started_later(self, levels: int) -> "Problem":
        return self.with_steps(self.coarsest_steps * self.refinement**levels)

    def exact_level_zero(self) -> tuple[float, int]:
        return enumerate_level_zero(self.stepper)

    def lattice_bias(self) -> tuple[float, int]:
        return self._cached("lattice", partial(lattice_bias, self.stepper))
