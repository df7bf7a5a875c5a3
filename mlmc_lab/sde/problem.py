"""A model, a payoff and a way to discretise them: together, a level sampler."""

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
from mlmc_lab.sampling.hierarchy import BATCH_COST, growth, numpy_batch_size
from mlmc_lab.sampling.moments import MultiOutputTally, Tally
from mlmc_lab.sde.arithmetic import Value
from mlmc_lab.sde.closed_forms.exact_value import exact_value
from mlmc_lab.sde.compiled import availability
from mlmc_lab.sde.dynamics.engine import NumpyEngine
from mlmc_lab.sde.dynamics.system import System, system_of
from mlmc_lab.sde.models import Model
from mlmc_lab.sde.payoffs.named import Payoff, as_payoffs
from mlmc_lab.sde.payoffs.rules import Rule
from mlmc_lab.sde.schemes import SCHEMES, find_scheme
from mlmc_lab.sde.stepping.auto_steps import choose_steps
from mlmc_lab.sde.stepping.couplings import subsamples
from mlmc_lab.sde.stepping.enumeration import enumerate_level_zero, lattice_bias
from mlmc_lab.sde.stepping.stepper import Stepper
from mlmc_lab.sde.stepping.time_scales import SdeTimeScales
from mlmc_lab.sde.stepping.unit_cube import UnitCubePayoff
from mlmc_lab.sde.user_functions.path_function import PathFunction
from mlmc_lab.sde.user_functions.sampler import (
    REPLAYED_PATHS,
    REPLAYED_STEPS,
    UserFunctionSampler,
    replay,
)

_CHOICES = {
    "engine": ("auto", "numpy", "numba"),
    "coupling": ("standard", "antithetic", "independent"),
    "areas": ("none", "subsampled"),
    "noise": ("normal", "binomial"),
}
_LONGEST_KERNEL = 3000  # lines: beyond this, compiling takes longer than most runs
_LONGEST_TRACE = 5 * _LONGEST_KERNEL  # operations, some of which no line will need


@dataclass(frozen=True)
class Problem(UserFunctionSampler, RandomWalk):
    """The level sampler for the expected discounted payoff of an SDE.

    Level l takes `steps * refinement**l` steps. `problem(level, n, rng)` returns n fine and n
    coarse payoffs, so a problem can be passed to any estimator.

    Args:
        model: `GBM`, `CIR`, `Heston`, `ClarkCameron`, `Basket` or your own `SDE`.
        payoff: a built-in payoff, a `PathPayoff`, or any function of the final state of one path.
            A list of them gives several outputs from the same paths, with a column for each.
        scheme: "euler"; "milstein"; "exact", for GBM; "tamed", which is Euler's scheme with a
            brake, for a drift that grows faster than linearly; or "implicit", the drift-implicit
            Euler scheme, for a stiff model.
        refinement: the number of fine steps in a coarse step.
        engine: "numba", "numpy", or "auto", which compiles whatever can be compiled. The two
            engines draw different random numbers from the same seed.
        steps: the number of steps on level 0. If it is left out, level 0 has one step, and a run
            skips any coarse levels that are unstable or not worth their cost. If it is given, a
            run starts on level 0. "auto" chooses it once, by a short trial that is not charged.
        estimator: how the payoff is read from a discrete path: "best" for the scheme, "naive",
            or another that the payoff lists. "midpoint" cuts every coarse step once, as Giles and
            Szpruch do. With a twin it has more variance than the best, and with subsampled areas
            its sum does not telescope.
        coupling: "standard" drives both paths with one Brownian path. "antithetic" averages the
            fine payoff with that of a twin path, whose increments within each coarse step come
            in reverse order. "independent" shows what is lost without a coupling.
        areas: Milstein's Lévy areas: "none", or "subsampled" from about h**-1/2 points per step.
        noise: "normal", or "binomial": a two-point random walk on the finest level.
        enumerated: with binomial noise, whether `mlmc` sums level 0 over all its outcomes.
        depth: with binomial noise, the finest level. Estimators set it through `at_depth`.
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
        _checks.store(
            self,
            refinement=_checks.integer("refinement", self.refinement, 2),
            payoff=tuple(self.payoff) if isinstance(self.payoff, list) else self.payoff,
            steps=self._clean_steps(),
            enumerated=_checks.flag("enumerated", self.enumerated),
            depth=None if self.depth is None else _checks.integer("depth", self.depth),
            **{name: _checks.choice(name, getattr(self, name), c) for name, c in _CHOICES.items()},
        )
        self._check_combination(self.stepper)
        replay(self.path_functions(), self._replay)
        if self.engine == "numba":
            _ = self._is_compiled  # say now if it cannot be

    def draw_samples(self, level: int, n: int, rng: np.random.Generator) -> Any:
        level = self._check_level(level)
        if not isinstance(rng, np.random.Generator):
            raise TypeError(f"rng must be a generator, like np.random.default_rng(1); got {rng!r}")
        if self._is_compiled:
            return self.shaped_outputs(*self.kernel(level).samples(n, rng))
        stepper = self.stepper
        engine = self._numpy_engine(n, rng, stepper.system.is_long)
        return self.shaped_outputs(*stepper.samples(level, n, engine))

    def dimension(self, level: int) -> int:
        """How many random numbers a sample takes: the number of columns that `from_cube` needs."""
        return self.up_to_date()._cube(level).dimension

    def from_cube(
        self, level: int, points: np.ndarray, construction: str = "bridge"
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fine and coarse payoffs for points of the open unit cube, one in each row.

        The first columns build the Brownian path, by the `construction` "bridge", "pca" or
        "sequential". The rest serve the payoff between the grid points.
        """
        return self.up_to_date().cube_function(level)(points, construction)

    @cached_property
    def exact(self) -> Any:
        """The true value, from a closed form, or an array of them; None if one is not known."""
        values = [exact_value(self.model, payoff) for payoff in self.payoff_list]
        return None if None in values else np.array(values) if self._is_several else values[0]

    @property
    def compiled(self) -> bool:
        """Whether the problem runs on the Numba engine."""
        return self.up_to_date()._is_compiled

    @cached_property
    def _is_compiled(self) -> bool:
        return self.can_compile(self.stepper.payoffs, self.engine)

    def can_compile(self, payoffs: Any, engine: str, walks: int = 1) -> bool:
        """Whether these payoffs are traced, short enough, and turned into machine code."""
        if engine == "numpy" or (engine == "auto" and not availability.is_available()):
            return False
        try:
            longest = math.inf if engine == "numba" else walks * _LONGEST_TRACE
            kernel = self.kernel(1, payoffs, longest)
            if engine == "numba":
                kernel.load()
                return True
        except Exception as error:  # the NumPy engine runs anything, or raises the real error
            if engine == "numba":
                raise ValueError(
                    f"engine='numba' needs plain arithmetic and Numba's compiler, but: {error}. "
                    "Use engine='auto'."
                ) from error
            return False
        is_short = kernel.source.count("\n") < walks * _LONGEST_KERNEL
        return is_short and availability.succeeds(kernel.load)

    def cost(self, level: int) -> float:
        """The cost of a sample: its fine steps, times the subsamples in each if it has any.

        The coarse path and the twin draw no random numbers of their own, and are not counted.
        """
        each = subsamples(min(level, 200)) if self.areas == "subsampled" else 1
        return self.standard_cost(level) * each

    def standard_cost(self, level: int) -> float:
        """The cost of a sample of standard Monte Carlo, which needs no subsamples."""
        return self.coarsest_steps * growth(self.refinement, level)

    def as_baseline(self, scheme: str | None) -> "Problem":
        """The problem as standard Monte Carlo would take it, with `scheme` if one is given."""
        if scheme in (None, self.scheme):
            return self if self.areas == "none" else replace(self, areas="none", estimator="best")
        plain: dict[str, Any] = {"noise": "normal", "enumerated": False, "depth": None}
        return replace(self, scheme=scheme, areas="none", estimator="best", **plain)

    def batch_size(self, level: int) -> int:
        """The number of samples that estimators draw from one random stream."""
        if not self._is_compiled:
            return int(min(numpy_batch_size(self.cost(level)), self.stepper.system.paths_in_cache))
        return self.compiled_batch_size(level)

    def compiled_batch_size(self, level: int) -> int:
        from mlmc_lab.sde.compiled.generator import LANES

        return LANES * max(1, int(BATCH_COST / LANES / self.cost(level)))

    def at_depth(self, depth: int) -> "Problem":
        """The problem whose finest level is `depth`. Only binomial noise depends on that."""
        if self.noise != "binomial":
            return self
        depth = _checks.integer("depth", depth)
        return self._remembered(("depth", depth), lambda: replace(self, depth=depth))

    def _clean_steps(self) -> int:
        if not isinstance(self.steps, str):
            return _checks.integer("steps", self.steps, 1)
        _checks.choice("steps, if it is not a number,", self.steps, ["auto"])
        plain: Any = {"engine": "numpy", "noise": "normal", "enumerated": False, "depth": None}
        trial = replace(self, steps=1, **plain)
        return choose_steps(trial)

    @property
    def _is_several(self) -> bool:
        return isinstance(self.payoff, tuple)

    @cached_property
    def payoff_list(self) -> list[Payoff]:
        return as_payoffs(self.payoff if isinstance(self.payoff, tuple) else [self.payoff])

    def shaped_outputs(self, fine: np.ndarray, coarse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a row for each output to the shape of the sampler contract."""
        return (fine.T, coarse.T) if self._is_several else (fine[0], coarse[0])

    @cached_property
    def stepper(self) -> Stepper:
        system = system_of(self.model)
        _checks.store(self, scheme=find_scheme(self.scheme, self.model))
        parts = system, SCHEMES[self.scheme], self._rules(system), self.estimator == "midpoint"
        levels = self.refinement, self.steps, self.coupling, self.areas == "subsampled"
        return Stepper(*parts, *levels, self.depth)

    @cached_property
    def coarsest_steps(self) -> int:
        return len(self.stepper.times) - 1 if self.stepper.dates else int(self.steps)

    def path_functions(self) -> Sequence[PathFunction]:
        return self.stepper.functions

    def _replay(self, rng: np.random.Generator) -> None:
        """A few paths on a grid that is stable, and fine enough to visit most times."""
        stepper = replace(self.stepper, steps=min(self.trial_steps(), 512), depth=None)
        stepper.samples(0, REPLAYED_PATHS, NumpyEngine(REPLAYED_PATHS, rng))

    def trial_steps(self) -> int:
        steps, level = int(self.steps), 0
        while steps < REPLAYED_STEPS or (steps < 256 and self.time_scales.is_unstable(level)):
            steps, level = steps * self.refinement, level + 1
        return steps

    def is_up_to_date(self, for_a_run: bool) -> bool:
        return self.reads_same_features() and super().is_up_to_date(for_a_run)

    def reads_same_features(self) -> bool:
        return all(rule.is_up_to_date() for rule in self.stepper.rules if rule.functions)

    def fingerprints(self) -> dict[str, str]:
        rules = enumerate(self.stepper.rules)
        read = {f"a barrier or a date of payoff {k}": r.reads for k, r in rules if r.reads}
        return super().fingerprints() | read

    def may_start_later(self) -> bool:
        """Independent paths are there to be seen to fail, and a lattice has no fixed levels."""
        ordinary = self.coupling != "independent" and self.noise == "normal"
        return ordinary and super().may_start_later()

    def started_later(self, levels: int) -> "Problem":
        return self.with_steps(self.coarsest_steps * self.refinement**levels)

    @property
    def draws_from_rng_alone(self) -> bool:
        return self._is_built_in or self._is_compiled

    @cached_property
    def _is_built_in(self) -> bool:
        return not any(f.is_user_code for f in self.path_functions())

    def _remembered(self, key: Any, make: Callable[[], Any]) -> Any:
        """Only if all is built in: a user's function may read a variable that has since changed."""
        memory = vars(self).setdefault("_memory", {}) if self._is_built_in else {}
        if key not in memory:
            memory[key] = make()
        return memory[key]

    def _numpy_engine(self, n: int, rng: np.random.Generator, is_long: bool) -> NumpyEngine:
        quick = self.engine == "auto" and is_long and availability.quick_normals()
        return (quick or NumpyEngine)(n, rng)

    def tally_function(self, level: int) -> TallyFunction:
        if not self._is_compiled:
            return super().tally_function(self._check_level(level))
        return self.joined_outputs(self.kernel(self._check_level(level)).tallies)

    def joined_outputs(self, tallies: Callable[..., list[Tally]]) -> Callable[..., Tally]:
        joined = MultiOutputTally.of if self._is_several else itemgetter(0)
        return lambda *args: joined(tallies(*args))

    def qmc_tally_function(self, level: int, **options: str) -> Callable[..., Tally] | None:
        kernel = self._cube(level).fused(options.get("construction", "bridge"))
        return kernel and self.joined_outputs(kernel.shift_tallies)

    def cube_function(self, level: int) -> CubeFunction:
        cube = self._cube(level)
        return lambda *args, **options: self.shaped_outputs(*cube.payoffs(*args, **options))

    @cached_property
    def time_scales(self) -> SdeTimeScales:
        return SdeTimeScales(self.stepper)

    def exact_level_zero(self) -> tuple[float, int]:
        return enumerate_level_zero(self.stepper)

    def lattice_bias(self) -> tuple[float, int]:
        return self._remembered("lattice", partial(lattice_bias, self.stepper))

    def kernel(self, level: int, payoffs: Any = None, longest: float = math.inf) -> Any:
        """Of the stepper's `payoffs(level, engine)`, or of others that take their place."""
        from mlmc_lab.sde.compiled.kernel import Kernel  # importing Numba takes half a second

        payoffs = payoffs or self.stepper.payoffs
        make = partial(Kernel, partial(payoffs, level), len(self.payoff_list), longest=longest)
        return self._remembered((level, payoffs.__func__), make)

    def _cube(self, level: int) -> UnitCubePayoff:
        if self.noise != "normal":
            raise ValueError("quasi-Monte Carlo needs noise='normal'; for binomial noise use mlmc")
        level = self._check_level(level)
        return self._remembered(
            ("cube", level), partial(UnitCubePayoff, self.stepper, level, self._is_compiled)
        )

    def _check_level(self, level: int) -> int:
        level = _checks.integer("level", level)
        if self.noise == "binomial" and (self.depth is None or level > self.depth):
            raise ValueError(
                f"With binomial noise the law of level {level} depends on the finest level L. "
                f"Call problem.at_depth(L) first, with L at least {level}."
            )
        return level

    def _rules(self, system: System) -> tuple[Rule, ...]:
        """Each payoff gets the chosen estimator if it has one of that name, and else its best."""
        offered = dict.fromkeys(name for payoff in self.payoff_list for name in payoff.estimators)
        names = ["best", *offered, *["midpoint"] * (len(offered) > 1)]
        _checks.store(self, estimator=_checks.choice("estimator", self.estimator, names))
        wanted = "bridge" if self.estimator == "midpoint" else self.estimator
        areas = self.areas == "subsampled" and self.estimator != "midpoint"

        def rule(payoff: Payoff) -> Rule:
            best = (
                payoff.best_estimator(SCHEMES[self.scheme]) if self.noise == "normal" else "naive"
            )
            return payoff.make_rule(wanted if wanted in payoff.estimators else best, system, areas)

        rules = tuple(map(rule, self.payoff_list))
        if not any(rule.dates for rule in rules):
            return rules
        each = zip(self.payoff_list, rules, strict=True)  # a grid with dates has no step to spare
        return tuple(p.make_rule("naive", system, areas) if r.smooths else r for p, r in each)

    def _check_combination(self, stepper: Stepper) -> None:
        binomial = self.noise == "binomial"
        if self.areas == "subsampled":
            if not stepper.scheme.takes_areas or self.refinement != 2 or binomial:
                raise ValueError(
                    "areas='subsampled' needs scheme='milstein', refinement=2 and noise='normal'"
                )
            if stepper.system.m == 1:
                raise ValueError("one Brownian motion has no Lévy areas: use areas='none'")
        if binomial and (self._is_several or stepper.dates):
            raise ValueError(
                "noise='binomial' takes one payoff, on an even grid: its lattice has a bias of its "
                "own for each payoff, and no room for the dates of path.at. Use noise='normal'."
            )
        if binomial and any(rule.needs_normal_noise for rule in stepper.rules):
            raise ValueError(f"estimator={self.estimator!r} needs noise='normal'; use 'naive'")
        if self.enumerated and self.steps > 1:
            raise ValueError("enumerated=True needs a single step on level 0: use steps=1")
        if not binomial and (self.enumerated or self.depth is not None):
            raise ValueError("enumerated and depth need noise='binomial'")
