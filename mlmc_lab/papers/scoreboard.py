"""Run the experiments of each source, and collect all their claims."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from mlmc_lab import _checks, _mode
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.papers.claims import TALLIES, VERDICTS, Claims
from mlmc_lab.papers.experiments import Outcome, Paper
from mlmc_lab.sampling.progress import Progress

NAMES = ("giles2006", "avikainen2008", "giles_szpruch2013", "debrabant2018", "giles2015")


def find_paper(name: str) -> Paper:
    """The source that has its experiments in the module `mlmc_lab.papers.<name>`."""
    return import_module(f"mlmc_lab.papers.{_checks.choice('paper', name, NAMES)}").PAPER


def forecast(papers: Iterable[Paper], full: bool) -> list[float]:
    """Roughly the seconds that each experiment takes on two cores."""
    return [e.full_seconds if full else e.seconds for paper in papers for e in paper.experiments]


@dataclass(frozen=True, repr=False)
class Scoreboard(Tabular):
    """The outcomes of all the experiments on one source. It prints a table for each tally."""

    paper: Paper
    outcomes: tuple[Outcome, ...]

    @property
    def claims(self) -> "Linked":
        """The claims of every experiment, in the order of the chapters."""
        return gather([self])

    def as_tables(self) -> list[Table]:
        misprints = [f"Misprint: {text}" for text in self.paper.misprints]
        return [Table(self.paper.citation, {}, misprints), *self.claims.as_tables()]


class Linked(Claims):
    """Claims whose tables have a further column, with a link to each claim's chapter.

    Args:
        iterable: the claims.
    """

    def as_table(self) -> Table:
        table = super().as_table()
        return replace(
            table,
            columns=table.columns | {"chapter": [str(claim.chapter) for claim in self]},
            links={"chapter": [_chapter_link(claim.chapter) for claim in self]},
        )


class Totals(Tabular):
    """A table of how many claims of each tally have each verdict.

    Args:
        claims: the claims to count.
    """

    def __init__(self, claims: Claims) -> None:
        self.claims = claims

    def as_table(self) -> Table:
        tallies = [self.claims.select(tally=tally) for tally in TALLIES]
        counts = {v: [str(len(each.select(verdict=v))) for each in tallies] for v in VERDICTS}
        total = [str(len(each)) for each in tallies]
        columns = {"tally": list(TALLIES.values()), **counts, "total": total}
        return Table("Verdicts", {**columns}, left_aligned=("tally",))


def gather(boards: Iterable[Scoreboard]) -> Linked:
    """Collect the claims of several scoreboards.

    Args:
        boards: the scoreboards, as returned by `scoreboard`.

    Returns:
        All their claims, in the order of the chapters.
    """
    claims = (claim for board in boards for outcome in board.outcomes for claim in outcome.claims)
    return Linked(sorted(claims, key=lambda claim: claim.chapter))


def scoreboard(
    name: str, *, full: bool = False, fresh: bool = False, progress: bool | None = None
) -> Scoreboard:
    """Run the experiments of a source, or fetch their outcomes if the code has not changed.

    Args:
        name: one of `NAMES`.
        full: use the paper's own sample counts, and 100 repetitions.
        fresh: compute every outcome again.
        progress: whether to show a progress bar, which estimates the time left.

    Returns:
        A scoreboard, which prints as tables. It has the `outcomes` of the experiments, and all
        their `claims`.
    """
    paper, outcomes = find_paper(name), []
    seconds = forecast([paper], full)
    with closing(Progress(progress, unit=None)) as bar:
        for done, experiment in enumerate(paper.experiments):
            bar.update(sum(seconds[:done]), sum(seconds))
            outcomes.append(experiment(full, fresh=fresh))
    return Scoreboard(paper, tuple(outcomes))


def _chapter_link(chapter: int) -> str:
    """A link to the chapter in the current folder: to its page if the site is being built."""
    suffix = ".html" if _mode.building_site() else ".ipynb"
    return next((path.stem + suffix for path in Path().glob(f"{chapter:02}-*.ipynb")), "")
