"""A claim beside our measurement, with a verdict that follows from the numbers.

A claim allows a band of values. It "agrees" if our value and its error bar lie inside the band,
and it "differs" if they lie outside the band. Otherwise it is "unclear". So a noisy measurement
can never be counted as agreement.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, Self, get_args

import mlmc_lab as ml
from mlmc_lab import _checks
from mlmc_lab._tables import Table, Tabular

# The same rules decide the verdict of every claim.
STANDARD_ERRORS = 3.0  # a claim differs if our value is this far outside the band
MARGIN = 2.0  # a claim agrees if our value is this many standard errors inside the band
RATE_SLACK = 0.15  # a rate is a limit, so a fit over a few levels may miss it by this much
ROUGH_FACTOR = 1.5  # "about x" allows anything from x / 1.5 to 1.5 x
RESOLUTION = 0.1  # to agree with an exact value, our error bar must lie within this fraction of it

Kind = Literal["value", "rate", "rate at least", "rate at most", "about", "at least", "at most"]
VERDICTS = ("agrees", "unclear", "differs")
TALLIES = {
    "source": "Claims of the five sources",
    "other": "Claims of other publications",
    "own": "Our own predictions",
}
_SIGNS = {"at least": "≥ ", "at most": "≤ ", "about": "about "}
# The tints are translucent, to suit light and dark pages. "?" and "!" say the same without colour.
_TINTS = {"agrees": "", "unclear": "rgba(128,128,128,0.14)", "differs": "rgba(230,120,0,0.28)"}
_SHOWN = {"agrees": "agrees", "unclear": "unclear?", "differs": "differs!"}


class Origin(NamedTuple):
    """Who makes a claim, as a key of `TALLIES`, and where."""

    tally: str
    place: str


def source(place: str) -> Origin:
    """A claim of one of the five sources, at a place such as "Avikainen (2008), Theorem 3"."""
    return Origin("source", place)


def other(place: str) -> Origin:
    """A claim of a publication that is not one of the five sources."""
    return Origin("other", place)


def own(place: str) -> Origin:
    """A prediction of this book, at a place such as "Lemma 15.1"."""
    return Origin("own", f"this book, {place}")


@dataclass(frozen=True)
class Claim:
    """One quantitative claim.

    Attributes:
        statement: what is claimed, in a few plain words.
        paper: the claimed value.
        ours: our value.
        error: the standard error of the difference between the two; 0 if both are exact.
        kind: how they are compared: an equal "value", an asymptotic "rate" or a bound on one
            ("rate at least", "rate at most"), a figure that is "about" right, or a bound that ours
            must be "at least" or "at most".
        chapter: the number of the chapter that discusses it.
        note: why they differ, where they do.
        origin: who claims it, and where.
        scale: for a "value", the size of which `RESOLUTION` is a fraction. By default it is the
            claimed value, so a claim of zero needs a scale.
        edited: the settings of the experiment that the reader has changed.
    """

    statement: str
    paper: float
    ours: float
    error: float
    kind: Kind
    chapter: int
    note: str = ""
    _: KW_ONLY
    origin: Origin = Origin("own", "")  # noqa: RUF009
    scale: float | None = None
    edited: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _checks.choice("kind", self.kind, get_args(Kind))

    @classmethod
    def rate(
        cls,
        statement: str,
        paper: float,
        ours: ml.Rate,
        chapter: int,
        note: str = "",
        *,
        kind: Kind = "rate",
        **more: Any,
    ) -> "Claim":
        """A claim about an exponent, from a fitted rate."""
        return cls(statement, paper, ours.value, ours.error, kind, chapter, note, **more)

    @property
    def verdict(self) -> str:
        """One of `VERDICTS`."""
        low, high = self._band()
        if not math.isfinite(self.ours):  # as from corrections that are all zero
            return "differs"
        if max(low - self.ours, self.ours - high) > STANDARD_ERRORS * self.error:
            return "differs"
        if self.kind == "value":  # no error bar fits inside a single point
            width = RESOLUTION * abs(self.paper if self.scale is None else self.scale)
            low, high = self.paper - width, self.paper + width
        inside = min(self.ours - low, high - self.ours) >= MARGIN * self.error
        return "agrees" if inside else "unclear"

    def _band(self) -> tuple[float, float]:
        x = self.paper
        if self.kind == "about":
            return min(x / ROUGH_FACTOR, x * ROUGH_FACTOR), max(x / ROUGH_FACTOR, x * ROUGH_FACTOR)
        slack = RATE_SLACK if self.kind.startswith("rate") else 1e-9 * abs(x)  # for rounding
        low = -math.inf if self.kind.endswith("at most") else x - slack
        return low, math.inf if self.kind.endswith("at least") else x + slack

    def _cells(self) -> tuple[str, str]:
        """The claimed value and our value, as the table prints them."""
        if not self.error or not math.isfinite(self.ours + self.error):
            ours = _number(self.ours, 3) + (f" ± {self.error:.2g}" if self.error else "")
        elif self.kind.startswith("rate"):
            ours = str(ml.Rate(self.ours, self.error))
        else:
            decimals = max(1 - math.floor(math.log10(self.error)), 0)  # two digits of the error
            ours = f"{self.ours:,.{decimals}f} ± {self.error:,.{decimals}f}"
        return _SIGNS.get(self.kind.removeprefix("rate "), "") + _number(self.paper, 5), ours


def _number(value: float, digits: int) -> str:
    if abs(value) < 1e11 and (float(value).is_integer() or abs(value) >= 10**digits):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


class Claims(Tabular, tuple[Claim, ...]):
    """A tuple of claims. It prints a table for each tally: "source", "other" and "own".

    Use `+` to join the claims of several experiments.

    Args:
        iterable: the claims.
    """

    def __add__(self, other: Iterable[Claim]) -> Self:  # type: ignore[override]
        return type(self)([*self, *other])

    def select(self, *, tally: str | None = None, verdict: str | None = None) -> Self:
        """Select some of the claims.

        Args:
            tally: keep only the claims of this tally: "source", "other" or "own".
            verdict: keep only the claims with this verdict: "agrees", "unclear" or "differs".

        Returns:
            The claims that meet both conditions.
        """
        tallies = TALLIES if tally is None else [_checks.choice("tally", tally, TALLIES)]
        verdicts = VERDICTS if verdict is None else [_checks.choice("verdict", verdict, VERDICTS)]
        return type(self)(c for c in self if c.origin.tally in tallies and c.verdict in verdicts)

    def as_tables(self) -> list[Table]:
        tallies = filter(None, (self.select(tally=tally) for tally in TALLIES))
        return [claims.as_table() for claims in tallies] or [Table("No claims.", {})]

    def as_table(self) -> Table:
        """One table. The claims must all be in the same tally."""
        cells, verdicts = [claim._cells() for claim in self], [claim.verdict for claim in self]
        counts = Counter(verdicts)
        tally = ", ".join(f"{v}: {counts[v]}" for v in VERDICTS if counts[v])
        return Table(
            f"{TALLIES[self[0].origin.tally]} ({tally})",
            {
                "claim": [claim.statement for claim in self],
                "verdict": [_SHOWN[verdict] for verdict in verdicts],
                "claimed": [claimed for claimed, _ in cells],
                "measured": [ours for _, ours in cells],
                "where": [claim.origin.place for claim in self],
            },
            self._notes(),
            left_aligned=("claim", "verdict", "where"),
            subtitle_column="where",
            row_colours=[_TINTS[verdict] for verdict in verdicts],
        )

    def _notes(self) -> list[str]:
        """The notes under the table. A claim's own note holds only for the book's settings."""
        noted: dict[str, list[str]] = {}
        for claim in self:
            if claim.note and claim.verdict != "agrees" and not claim.edited:
                noted.setdefault(claim.note, []).append(claim.statement)
        notes = [f"{'; '.join(statements)}. {note}" for note, statements in noted.items()]
        if any(claim.kind.startswith("rate") for claim in self):
            notes.insert(0, f"A rate is a limit, so it may miss its claim by {RATE_SLACK}.")
        if edited := dict.fromkeys(name for claim in self for name in claim.edited):
            notes.append(
                f"You have changed: {', '.join(edited)}. The claims were made for the original "
                "settings, and need not hold for yours."
            )
        return notes
