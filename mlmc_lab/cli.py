"""The `mlmc-lab` command."""

import argparse
import importlib.util
import io
import json
import os
import re
import subprocess
import sys
import warnings
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from urllib.parse import quote

from mlmc_lab import __version__
from mlmc_lab.catalogue import catalogue
from mlmc_lab.course import handout
from mlmc_lab.estimators.multilevel import mlmc
from mlmc_lab.papers import scoreboard
from mlmc_lab.sampling.errors import MAX_COST, CostLimitError, Interrupted


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    The status is 0 for success, 1 if a run did not converge, 2 for bad input and 130 after Ctrl-C.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    # For `lab`, the words after "--" are passed on to JupyterLab.
    split = words.index("--") if words[:1] == ["lab"] and "--" in words else len(words)
    options = _parser().parse_args(words[:split], argparse.Namespace(passed_on=words[split + 1 :]))
    if isinstance(sys.stdout, io.TextIOWrapper):  # it may be unable to encode a folder's name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _warn(message)  # type: ignore[assignment]
            return options.command(options)
    except (ValueError, OSError) as error:
        option = (
            " On the command line, write --max-cost." if isinstance(error, CostLimitError) else ""
        )
        _print_status(f"error: {error}{option}")
        return 2
    except KeyboardInterrupt:
        _print_status("interrupted")
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("mlmc-lab", description="Multilevel Monte Carlo for SDEs.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    listing = commands.add_parser("list", help="list the named problems and their exact values")
    listing.set_defaults(command=_list)

    run = commands.add_parser("run", help="estimate a named problem")
    run.add_argument("name", metavar="NAME", help="one of those that `mlmc-lab list` shows")
    goal = run.add_mutually_exclusive_group(required=True)
    goal.add_argument("--eps", type=float, help="the root mean square error to reach")
    goal.add_argument("--rtol", type=float, help="or that error as a fraction of the value")
    goal.add_argument("--budget", type=float, help="or the number of steps to spend")
    run.add_argument("--seed", type=int, help="the same seed repeats a run (default: random)")
    run.add_argument("--workers", type=int, help="threads (default: one for each core)")
    run.add_argument("--max-level", type=int, help="the finest level allowed")
    run.add_argument("--max-cost", type=float, default=MAX_COST, help="the most steps allowed")
    run.add_argument("--json", action="store_true", help="print JSON in place of a table")
    run.set_defaults(command=_run)

    reproduce = commands.add_parser("reproduce", help="test a paper's claims and save its figures")
    names = f"{', '.join(scoreboard.NAMES)} (default: all)"
    reproduce.add_argument("paper", nargs="?", metavar="PAPER", help=names)
    reproduce.add_argument(
        "--full", action="store_true", help="the papers' own sample counts, and 100 repetitions"
    )
    reproduce.add_argument(
        "--differences", action="store_true", help="print only the claims that differ"
    )
    reproduce.add_argument("--fresh", action="store_true", help="do not reuse finished experiments")
    reproduce.add_argument(
        "--output", type=Path, default=Path("figures"), metavar="DIR", help="default: figures"
    )
    reproduce.set_defaults(command=_reproduce)

    notebooks = commands.add_parser("notebooks", help="copy the chapters to a folder")
    notebooks.add_argument("folder", type=Path, metavar="DIR")
    notebooks.set_defaults(command=_notebooks)

    lab = commands.add_parser(
        "lab", help="open the chapters in JupyterLab", epilog="Words after -- go to JupyterLab."
    )
    where = "the chapters are copied here if it has none (default: %(default)s)"
    lab.add_argument("folder", nargs="?", type=Path, default="mlmc-book", metavar="DIR", help=where)
    lab.set_defaults(command=_lab)
    for command in (notebooks, lab):
        command.add_argument("--no-solutions", action="store_true", help="the student edition")
    return parser


def _list(options: argparse.Namespace) -> int:
    print(catalogue)
    return 0


def _run(options: argparse.Namespace) -> int:
    sampler = catalogue[options.name]
    names = ("rtol", "budget", "seed", "workers", "max_level", "max_cost")
    try:
        result = mlmc(sampler, options.eps, **{name: getattr(options, name) for name in names})
    except Interrupted as stop:
        _print_status(f"so far:\n{stop.result}")
        raise
    if options.json:
        print(json.dumps({"name": options.name, "exact": sampler.exact} | result.to_dict()))
    else:
        error = result.estimate - sampler.exact
        print(f"{result}\nexact value {sampler.exact:.7g}, error {error:+.1e}, seed {result.seed}")
    return 0 if result.converged else 1


def _reproduce(options: argparse.Namespace) -> int:
    names = scoreboard.NAMES if options.paper is None else [options.paper.strip().lower()]
    seconds = sum(scoreboard.forecast(map(scoreboard.find_paper, names), options.full))
    options.output.mkdir(parents=True, exist_ok=True)  # a bad folder should fail before the wait
    wait = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{max(seconds / 60, 1):.0f} min"
    _print_status(f"about {wait} on two cores, or less if some experiments have been run before")
    boards = []
    for name in names:
        boards.append(board := scoreboard.scoreboard(name, full=options.full, fresh=options.fresh))
        if not options.differences:
            print(board, end="\n\n", flush=True)
        for outcome in board.outcomes:
            for title, draw in outcome.figures.items():
                stem = re.sub(r"\W+", "-", f"{name} {title}".lower()).strip("-")
                draw().savefig(_unused_path(options.output, stem), dpi=150)
    claims = scoreboard.gather(boards)
    if options.differences:
        print(claims.select(verdict="differs"), end="\n\n")
    print(scoreboard.Totals(claims))
    _print_status(f"the figures are in {options.output}")
    return 0


def _unused_path(folder: Path, stem: str) -> Path:
    """Return a file name that is not in use, as an earlier figure may have taken hours to make."""
    paths = (folder / f"{stem}{f'-{k}' if k > 1 else ''}.png" for k in count(1))
    return next(path for path in paths if not path.exists())


def _notebooks(options: argparse.Namespace) -> int:
    folder = options.folder.expanduser()
    written, kept = handout.hand_out(folder, solutions=not options.no_solutions)
    print(f"Files written to {folder}: {len(written)}")
    if kept:
        print("Kept as they are, though they differ from this edition (move one to get it afresh):")
        print(*(f"  {name}" for name in kept), sep="\n")
    return 0


def _lab(options: argparse.Namespace) -> int:
    if importlib.util.find_spec("jupyterlab") is None:
        raise ValueError("JupyterLab is not installed. Run: python -m pip install jupyterlab")
    folder = options.folder.expanduser().absolute()
    if not handout.chapters(folder):  # do not add chapters or solutions to a lecturer's selection
        _notebooks(options)
    elif options.no_solutions:
        _print_status(f"{folder} already has chapters, which are opened as they are")
    # The settings make links to the appendices open as rendered pages, not in the editor.
    settings = Path(handout.__file__).with_name("lab_settings")
    first = handout.chapters(folder)[0]
    command = [sys.executable, "-m", "jupyterlab", str(first)]
    # For a reader who must paste the printed address, because no browser could be started.
    command += [f"--LabApp.default_url=/lab/tree/{quote(first.name)}"]
    command += [f"--LabApp.app_settings_dir={settings}", *options.passed_on]
    sys.stdout.flush()
    if os.name == "posix":
        os.execv(sys.executable, command)  # so that only JupyterLab receives Ctrl-C
    return subprocess.call(command)


def _warn(warning: Warning | str) -> None:
    needs_levels = getattr(warning, "code", "") == "max-level"
    _print_status(
        f"warning: {warning}{' On the command line, write --max-level.' if needs_levels else ''}"
    )


def _print_status(message: str) -> None:
    print(f"mlmc-lab: {message}", file=sys.stderr)
