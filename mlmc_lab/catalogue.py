"""Named problems, each with its exact value."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

from mlmc_lab import _checks
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.applications import (
    DigitalOption,
    ExitTime,
    Greek,
    JumpCall,
    NestedExpectation,
    RareOption,
)
from mlmc_lab.sde.models import GBM, Basket, ClarkCameron, Heston
from mlmc_lab.sde.payoffs.named import Asian, Call, Digital, DownAndOut, Lookback
from mlmc_lab.sde.problem import Problem

# With steps given explicitly, a run cannot drop the coarsest levels, so they match the papers.
_as_published = partial(Problem, steps=1)
_euler = partial(_as_published, scheme="euler", refinement=4)
_milstein = partial(_as_published, GBM(), scheme="milstein")
_antithetic = partial(_as_published, scheme="milstein", coupling="antithetic")
_subsampled = partial(_antithetic, ClarkCameron(), areas="subsampled")

# The defaults of each model are the parameters of the paper that it comes from.
_ENTRIES: dict[str, tuple[str, Callable[[], Any]]] = {
    "gbm-call-euler": ("European call; Euler", lambda: _euler(GBM(), Call(1))),
    "gbm-asian-euler": ("Asian call; Euler, trapezoidal mean", lambda: _euler(GBM(), Asian(1))),
    "gbm-lookback-euler": ("lookback; Euler, shifted minimum", lambda: _euler(GBM(), Lookback())),
    "gbm-digital-euler": ("digital; Euler, raw indicator", lambda: _euler(GBM(), Digital(1))),
    "heston-call-euler": ("Heston call; Euler", lambda: _euler(Heston(), Call(1))),
    "gbm-call-milstein": ("European call; Milstein", lambda: _milstein(Call(1))),
    "gbm-asian-milstein": ("Asian call; Milstein, bridge integral", lambda: _milstein(Asian(1))),
    "gbm-lookback-milstein": ("lookback; Milstein, bridge minimum", lambda: _milstein(Lookback())),
    "gbm-digital-milstein": ("digital; Milstein, smoothed", lambda: _milstein(Digital(1))),
    "gbm-barrier-milstein": (
        "down-and-out call; Milstein, survival probability",
        lambda: _milstein(DownAndOut(1, 0.85)),
    ),
    "clark-cameron-call": (
        "call; antithetic Milstein without areas",
        lambda: _antithetic(ClarkCameron(), Call(1)),
    ),
    "clark-cameron-lookback": (
        "lookback; antithetic Milstein, subsampled areas",
        lambda: _subsampled(Lookback()),
    ),
    "clark-cameron-barrier": (
        "down-and-out call; antithetic Milstein, subsampled areas",
        lambda: _subsampled(DownAndOut(1, 0.1)),
    ),
    "basket-weak-euler": (
        "basket call; Euler, binomial noise",
        lambda: Problem(Basket(), Call(2), noise="binomial"),
    ),
    "basket-antithetic": (
        "basket call; antithetic Milstein",
        lambda: _antithetic(Basket(), Call(2)),
    ),
    "basket-weak-antithetic": (
        "basket call; antithetic Milstein, binomial noise, level 0 enumerated",
        lambda: _antithetic(Basket(), Call(2), noise="binomial", enumerated=True),
    ),
    "gbm-digital-measure": (
        "digital; Milstein, change of measure on the last step",
        partial(DigitalOption, smoothing="measure"),
    ),
    "gbm-digital-splitting": ("digital; Milstein, last step split", DigitalOption),
    "merton-call": ("call with jumps; jump-adapted Milstein", JumpCall),
    "exit-time-cube": ("time to leave a cube; Euler, splitting", ExitTime),
    "nested-cosine": ("nested expectation; antithetic halves", NestedExpectation),
    "gbm-call-delta": ("delta of a call; pathwise, smoothed", Greek),
    "gbm-call-vega": ("vega of a call; pathwise, smoothed", partial(Greek, kind="vega")),
    "gbm-put-importance": ("put far out of the money; importance sampling", RareOption),
}


class _UnknownName(KeyError, ValueError):
    __str__ = ValueError.__str__  # a KeyError would print its message in quotes


@cache
def _build(name: str) -> Any:
    return _ENTRIES[name][1]()


class Catalogue(Tabular, Mapping[str, Any]):
    """A read-only dictionary of samplers, each with its true value as the attribute `exact`.

    `ml.catalogue["gbm-call-euler"]` gives one sampler, and `print(ml.catalogue)` lists them all.
    """

    def __getitem__(self, name: str) -> Any:
        try:
            name = _checks.choice("The name of a problem", name, _ENTRIES)
        except ValueError as error:
            raise _UnknownName(str(error)) from None
        return _build(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_ENTRIES)

    def __len__(self) -> int:
        return len(_ENTRIES)

    def as_table(self) -> Table:
        columns: Any = {
            "name": list(self),
            "exact": [f"{sampler.exact:.7g}" for sampler in self.values()],
            "problem": [description for description, _ in _ENTRIES.values()],
        }
        return Table("Catalogue", columns, left_aligned=("name", "problem"))


catalogue = Catalogue()
