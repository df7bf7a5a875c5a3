"""An experiment of a paper: a function that returns its data, its claims and its figures."""

import functools
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import cloudpickle

from mlmc_lab._cache import cache_folder, keep, source_digest
from mlmc_lab.papers.claims import Claims

_NO_EFFECT = ("cli", "course", "display")  # the parts of the package that no experiment runs


@dataclass(frozen=True)
class Outcome:
    """What an experiment found.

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
    `run`, whose defaults are those of the scoreboard. A chapter states them again, for the reader
    to edit. Until they are edited both need the same outcome, so it is kept on disk until the code
    behind it changes. `fresh=True` computes it again regardless.
    """

    run: Callable[..., Outcome]
    seconds: float  # roughly, on two cores: the weights from which a run's time is forecast
    full_seconds: float

    @property
    def settings(self) -> dict[str, Any]:
        """What can be changed, with the values that the scoreboard uses."""
        return dict(self.run.__kwdefaults__ or {})

    def __call__(self, full: bool = False, *, fresh: bool = False, **settings: Any) -> Outcome:
        usual = self.settings
        if unknown := settings.keys() - usual.keys():
            known = ", ".join(usual) or "none"
            raise TypeError(f"{self.run.__name__} has no setting {min(unknown)!r}. It has: {known}")
        edited = tuple(name for name in settings if not _same(settings[name], usual[name]))
        if not edited:
            return self._kept(full, fresh)
        outcome = self.run(full, **settings)
        claims = Claims(replace(claim, edited=edited) for claim in outcome.claims)
        return replace(outcome, claims=claims, edited=edited)

    def _kept(self, full: bool, fresh: bool) -> Outcome:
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
    """Equality that does not mind whether numbers come in a list, a tuple or an array."""
    if isinstance(a, dict) and isinstance(b, dict):
        return _same(list(a.items()), list(b.items()))
    listed = [isinstance(x, list | tuple | range) or getattr(x, "ndim", 0) > 0 for x in (a, b)]
    if any(listed):
        return all(listed) and len(a) == len(b) and all(map(_same, a, b))
    if is_dataclass(a) and type(a) is type(b):
        return all(_same(getattr(a, f.name), getattr(b, f.name)) for f in fields(a) if f.compare)
    return bool(a == b)


def _version(paper: list[str]) -> bytes:
    """A digest of all that an outcome can depend on: everything but the other papers."""
    own = {"claims", "experiments", "published_tables", *paper}

    def has_effect(path: Path) -> bool:
        folder, *rest = path.with_suffix("").parts
        return rest[0] in own if folder == "papers" else folder not in _NO_EFFECT

    return source_digest(Path(__file__).parents[1], has_effect).encode()


def experiment(seconds: float, full_seconds: float) -> Callable[[Any], Experiment]:
    """Mark a function `(full: bool, *, setting=usual, ...) -> Outcome` as an experiment."""
    return functools.partial(Experiment, seconds=seconds, full_seconds=full_seconds)


@dataclass(frozen=True)
class Paper:
    """A source, its experiments, and its misprints."""

    citation: str
    experiments: tuple[Experiment, ...]
    misprints: tuple[str, ...] = ()
