import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import mlmc_lab as ml
from mlmc_lab.cli import main
from mlmc_lab.papers import scoreboard
from mlmc_lab.papers.claims import Claim, Claims
from mlmc_lab.papers.experiments import Outcome, Paper, experiment


def test_the_installed_command_prints_json_and_nothing_else():
    command = [Path(sys.executable).with_name("mlmc-lab"), "run", "gbm-call-milstein"]
    done = subprocess.run([*command, "--eps", "1e-3", "--seed", "1", "--json"], capture_output=True)
    printed, result = json.loads(done.stdout), ml.mlmc(ml.catalogue[command[-1]], 1e-3, seed=1)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (printed["estimate"], printed["samples"]) == (result.estimate, result.samples.tolist())


def test_list_and_run_print_tables(capsys):
    assert main(["list"]) == main(["run", "GBM-call-euler", "--budget", "1e5", "--seed", "1"]) == 0
    out = capsys.readouterr().out
    assert all(name in out for name in ml.catalogue) and "exact value 0.1045058" in out


@pytest.mark.filterwarnings("default::mlmc_lab.MLMCWarning")
@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("run gbm-cal-euler --eps 0.1", 2, "Did you mean 'gbm-call-euler'?"),
        ("run gbm-call-euler --eps 0", 2, "eps must be a positive number"),
        ("run gbm-call-euler --eps nan", 2, "eps must be a positive number"),
        ("run gbm-call-euler --eps 1e-10", 2, "write --max-cost"),
        ("run gbm-lookback-euler --eps 1e-3 --max-level 2", 1, "warning: max_level=2"),
        ("reproduce giles", 2, "paper must be one of 'giles2006'"),
    ],
)
def test_faults_get_one_line_and_a_status(capsys, arguments, status, message):
    assert main(arguments.split()) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_reproduce_prints_the_claims_and_overwrites_no_figure(capsys, monkeypatch, tmp_path):
    sizes = []

    @experiment(seconds=1, full_seconds=7200)
    def small(full):
        sizes.append(full)
        claims = Claims([Claim("two & two", 5, 2 + 2, 0, "value", 1, "a <slip>")])
        claims += [Claim("two times two", 4, 2 * 2, 0, "value", 1)]
        return Outcome(claims, {"Figure 1": lambda: ml.panels()[0]})

    monkeypatch.setattr("mlmc_lab.papers.experiments.cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(scoreboard, "find_paper", lambda _: Paper("Sums", (small,), ("5 for 4",)))
    command = ["reproduce", "giles2006", "--output", str(tmp_path / "my figures")]
    assert [main(command + extra) for extra in ([], [], ["--fresh"], ["--full"])] == [0] * 4
    out, err = capsys.readouterr()
    assert sizes == [False, False, True]  # the second run found the first one's outcome
    assert "differs" in out and "Misprint: 5 for 4" in out and "about 2.0 hours" in err
    assert len(list((tmp_path / "my figures").glob("giles2006-figure-1*.png"))) == 4
    assert main([*command, "--differences"]) == 0
    alone = capsys.readouterr().out
    assert "two & two" in alone and "two times two" in out and "two times two" not in alone
    assert alone.splitlines()[-1].split()[-4:] == ["1", "0", "1", "2"]
    monkeypatch.chdir(Path(__file__).parents[1] / "book")
    html = scoreboard.scoreboard("giles2006")._repr_html_()
    assert "two &amp; two" in html and "&lt;slip&gt;" in html and 'href="01-' in html


@pytest.mark.parametrize("words", [["list"], ["--help"], ["run", "nothing", "--eps", "1"]])
def test_the_module_is_the_command(words):
    command = shutil.which("mlmc-lab", path=sysconfig.get_path("scripts"))
    a, b = (
        subprocess.run([*start, *words], capture_output=True)
        for start in ([command], [sys.executable, "-m", "mlmc_lab"])
    )
    assert (a.returncode, a.stdout, a.stderr) == (b.returncode, b.stdout, b.stderr)
    assert a.stdout or a.returncode == 2
