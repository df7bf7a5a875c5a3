"""Table 1: how many paths an enumeration of level 0 has to visit."""

from dataclasses import dataclass

from mlmc_lab import _checks
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.papers.claims import Claim, Claims, source
from mlmc_lab.papers.experiments import Outcome, experiment

_DASH = 1e10  # the paper prints a dash above this
_PUBLISHED = {
    8: (257, 66_049, 16_974_593, 4_362_470_401),
    9: (513, 263_169, 135_005_697, None),
    10: (1_025, 1_050_625, 1_076_890_625, None),
    11: (2_049, 4_198_401, 8_602_523_649, None),
}


def outcomes(depth: int, m: int) -> int:
    """The number of one-step paths of m random walks that each toss 2**depth coins."""
    return (2 ** _checks.integer("depth", depth) + 1) ** _checks.integer("m", m, 1)


@dataclass(frozen=True, repr=False)
class _Counts(Tabular):
    rows: dict[int, list[int]]

    def as_table(self) -> Table:
        columns = {
            f"m = {m}": [f"{n:,}" if n <= _DASH else f"{n:.1e}" for n in column]
            for m, column in enumerate(zip(*self.rows.values(), strict=True), 1)
        }
        return Table("Outcomes on level 0", {"L": [str(L) for L in self.rows], **columns})


@experiment(seconds=0.1, full_seconds=0.1)
def table_1(full: bool) -> Outcome:
    """The table from its formula, beside the published one."""
    rows = {depth: [outcomes(depth, m) for m in (1, 2, 3, 4)] for depth in _PUBLISHED}
    matches = [
        ours > _DASH if theirs is None else ours == theirs
        for depth, row in rows.items()
        for ours, theirs in zip(row, _PUBLISHED[depth], strict=True)
    ]
    statement = "Outcomes on level 0: entries that are right"
    origin = source("Debrabant et al. (2018), Table 1")
    claim = Claim(statement, len(matches), sum(matches), 0.0, "value", 12, origin=origin)
    return Outcome(Claims([claim]), data={"table": _Counts(rows)})
