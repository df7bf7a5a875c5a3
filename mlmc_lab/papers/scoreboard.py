"""Every claim of every source, gathered."""

from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from mlmc_lab import _checks, _mode
from mlmc_lab._tables import Table, Tabular
from mlmc_lab.papers.claims import Claims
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
    """The outcomes of all the experiments of one source. It prints as a table of its claims."""

    paper: Paper
    outcomes: tuple[Outcome, ...]

    @property
    def claims(self) -> Claims:
        """The claims of every experiment, in the order of the chapters."""
        claims = (claim for outcome in self.outcomes for claim in outcome.claims)
        return Claims(sorted(claims, key=lambda claim: claim.chapter))

    def _table(self) -> Table:
        claims, table = self.claims, self.claims._table()
        verdicts = Counter(claim.verdict for claim in claims)
        tally = ", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common())
        return replace(
            table,
            title=f"{self.paper.citation} ({tally})",
            columns=table.columns | {"chapter": [str(claim.chapter) for claim in claims]},
            notes=[*table.notes, *(f"Misprint: {text}" for text in self.paper.misprints)],
            links={"chapter": [_chapter_link(claim.chapter) for claim in claims]},
        )


def scoreboard(
    name: str, *, full: bool = False, fresh: bool = False, progress: bool | None = None
) -> Scoreboard:
    """Run the experiments of a source, or fetch their outcomes if the code has not changed.

    Args:
        name: one of `NAMES`.
        full: use the paper's own sample counts, and 100 repetitions.
        fresh: compute every outcome again.
        progress: whether to show a progress bar, which estimates the time left.
    """
    paper, outcomes = find_paper(name), []
    seconds = forecast([paper], full)
    with closing(Progress(progress, unit=None)) as bar:
        for done, experiment in enumerate(paper.experiments):
            bar.update(sum(seconds[:done]), sum(seconds))
            outcomes.append(experiment(full, fresh=fresh))
    return Scoreboard(paper, tuple(outcomes))


def _chapter_link(chapter: int) -> str:
    """The chapter beside the notebook that is running, as a notebook or as a built page."""
    suffix = ".html" if _mode.building_site() else ".ipynb"
    return next((path.stem + suffix for path in Path().glob(f"{chapter:02}-*.ipynb")), "")
