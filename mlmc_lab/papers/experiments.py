"""An experiment of a paper: a function that returns its data, its claims and its figures."""

import functools
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from mlmc_lab._cache import cache_folder, keep, source_digest
from mlmc_lab.papers.claims import Claims

_NO_EFFECT = ("cli", "course", "display")  # the parts of the package that no experiment runs


@dataclass(frozen=True)
class Outcome:
    """The result of an experiment.

    Attributes:
        claims: the paper's claims beside our measurements.
        figures: for each figure's name, a function without arguments that draws it.
        data: the reports, studies and arrays behind them, by name.
        edited: the settings that were not the scoreboard's.
    """

    claims: Claims
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)
    data: dict[Any, Any] = field(default_factory=dict)
    edited: tuple[str, ...] = ()


@dataclass(frozen=True)
class Experiment:
    """`experiment()` runs at the book's size, and `experiment(full=True)` at the paper's.

    Its settings, such as the problem, the levels and the tolerances, are the keyword arguments of
    `run`. Their defaults are those of the scoreboard. A chapter states the settings again, so that
    the reader can edit them. The outcome for the default settings is kept on disk until the code
    changes, and the chapter and the scoreboard both use it. `fresh=True` computes it again.
    """

    run: Callable[..., Outcome]
    seconds: float  # roughly, on two cores; used to predict the time left
    full_seconds: float

    @property
    def settings(self) -> dict[str, Any]:
        """What can be changed, with the values that the scoreboard uses."""
        return dict(self.run.__kwdefaults__ or {})

    def __call__(self, full: bool = False, *, fresh: bool = False, **settings: Any) -> Outcome:
        defaults = self.settings
        if unknown := settings.keys() - defaults.keys():
            known = ", ".join(defaults) or "none"
            raise TypeError(f"{self.run.__name__} has no setting {min(unknown)!r}. It has: {known}")
        edited = tuple(name for name in settings if not _same(settings[name], defaults[name]))
        if not edited:
            return self._cached(full, fresh)
        outcome = self.run(full, **settings)
        claims = Claims(replace(claim, edited=edited) for claim in outcome.claims)
        return replace(outcome, claims=claims, edited=edited)

    def _cached(self, full: bool, fresh: bool) -> Outcome:
        name = f"{self.run.__module__}.{self.run.__name__}{'.full' if full else ''}.pickle"
        path, version = cache_folder() / name, _version(self.run.__module__.split(".")[2:3])
        if not fresh:
            with suppress(Exception), path.open("rb") as file:  # missing or damaged: compute it
                if file.read(len(version)) == version:
                    return pickle.load(file)
        outcome = self.run(full)
        keep(path, version + cloudpickle.dumps(outcome))
        return outcome


def _same(a: Any, b: Any) -> bool:
    """Whether two settings are equal. A list, a tuple and an array of the same numbers are."""
    if isinstance(a, dict) and isinstance(b, dict):
        return _same(list(a.items()), list(b.items()))
    listed = [isinstance(x, list | tuple | range) or getattr(x, "ndim", 0) > 0 for x in (a, b)]
    if any(listed):
        return all(listed) and len(a) == len(b) and all(map(_same, a, b))
    if is_dataclass(a) and type(a) is type(b):
        return all(_same(getattr(a, f.name), getattr(b, f.name)) for f in fields(a) if f.compare)
    return bool(a == b)


def _version(paper: list[str]) -> bytes:
    """A digest of the code that an outcome can depend on. It leaves out the other papers."""

    def has_effect(path: Path) -> bool:
        folder, *rest = path.with_suffix("").parts
        if folder == "papers":  # the files that all papers share, and this paper's own folder
            return len(rest) == 1 or rest[0] in paper
        return folder not in _NO_EFFECT

    return source_digest(Path(__file__).parents[1], has_effect).encode()


def experiment(seconds: float, full_seconds: float) -> Callable[[Any], Experiment]:
    """Mark a function `(full: bool, *, setting=default, ...) -> Outcome` as an experiment."""
    return functools.partial(Experiment, seconds=seconds, full_seconds=full_seconds)


def experiments_in(*modules: ModuleType) -> tuple[Experiment, ...]:
    """The experiments of these modules, in the order in which they are defined."""
    return tuple(x for each in modules for x in vars(each).values() if isinstance(x, Experiment))


@dataclass(frozen=True)
class Paper:
    """A source, its experiments, and its misprints."""

    citation: str
    experiments: tuple[Experiment, ...]
    misprints: tuple[str, ...] = ()
