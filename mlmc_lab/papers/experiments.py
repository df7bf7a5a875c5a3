"""An experiment of a paper: a function that returns its data, its claims and its figures."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from mlmc_lab._cache import cache_folder, keep, libraries
from mlmc_lab.papers.claims import Claims

_NO_EFFECT = ("cli", "course", "display")  # the parts of the package that no experiment runs


@dataclass(frozen=True)
class Outcome:
    """What an experiment found.

    Attributes:
        claims: the paper's claims beside our measurements.
        figures: for each figure's name, a function without arguments that draws it.
        data: the reports, studies and arrays behind them, by name.
    """

    claims: Claims
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Experiment:
    """`experiment()` runs at the book's size, and `experiment(full=True)` at the paper's.

    A chapter and the scoreboard need the same outcome, so it is kept on disk until the code behind
    it changes. `fresh=True` computes it again regardless.
    """

    run: Callable[[bool], Outcome]
    seconds: float  # roughly, on two cores: the weights from which a run's time is forecast
    full_seconds: float

    def __call__(self, full: bool = False, *, fresh: bool = False) -> Outcome:
        name = f"{self.run.__module__}.{self.run.__name__}{'.full' if full else ''}.pickle"
        path, version = cache_folder() / name, _version(self.run.__module__.split(".")[2:3])
        if not fresh:
            with suppress(Exception), path.open("rb") as file:  # missing or damaged: compute it
                if file.read(len(version)) == version:
                    return pickle.load(file)
        outcome = self.run(full)
        keep(path, version + cloudpickle.dumps(outcome))
        return outcome


def _version(paper: list[str]) -> bytes:
    """A digest of all that an outcome can depend on: everything but the other papers."""
    root = Path(__file__).parents[1]
    own = {"claims", "experiments", "published_tables", *paper}
    digest = hashlib.sha256(libraries())
    for path in sorted([*root.rglob("*.py"), *root.rglob("*.json")]):
        room, *rest = path.relative_to(root).with_suffix("").parts
        if rest[0] in own if room == "papers" else room not in _NO_EFFECT:
            digest.update(path.read_bytes())
    return digest.digest()


def experiment(seconds: float, full_seconds: float) -> Callable[[Any], Experiment]:
    """Mark a function `(full: bool) -> Outcome` as an experiment."""
    return functools.partial(Experiment, seconds=seconds, full_seconds=full_seconds)


@dataclass(frozen=True)
class Paper:
    """A source, its experiments, and its misprints."""

    citation: str
    experiments: tuple[Experiment, ...]
    misprints: tuple[str, ...] = ()
