"""Other people's machines: their caches, switches, encodings, fonts and library versions."""

import io
import os
import subprocess
import sys
import tomllib
import venv
import warnings
from pathlib import Path

import matplotlib as mpl
import pytest

import mlmc_lab as ml
from mlmc_lab import _cache
from mlmc_lab.cli import main
from mlmc_lab.papers import experiments, scoreboard
from mlmc_lab.papers.claims import Claim, Claims

ROOT = Path(__file__).parents[1]
RUN = """
import mlmc_lab as ml
problem = ml.Problem(ml.GBM(), ml.Call(1))
print(problem.compiled, ml.monte_carlo(problem, level=1, samples=1000, seed=1).estimate)
"""
# Files may be created and not written to, as on a full disk.
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
"""


def python(script, interpreter=sys.executable, **variables):
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    command = [interpreter, "-c", script]
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_no_state_of_the_cache_changes_a_result(tmp_path):
    run = lambda script=RUN, to="~/cache": python(script, HOME=tmp_path, MLMC_LAB_CACHE=to)  # noqa: E731
    expected = run(FULL_DISK + RUN)
    assert expected.startswith("True") and run() == expected
    files = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".py", ".nbi", ".nbc"}
    for path in files:
        if path.suffix == ".nbc":
            path.write_bytes(path.read_bytes()[:100])
    assert run() == expected and not list(tmp_path.rglob("*.nbc"))  # cleared for the next process
    # Root may write anywhere, but not below a file: to us that is like another user's folder.
    (tmp_path / "file").touch()
    assert run(to=tmp_path / "file" / "cache") == expected


@pytest.mark.parametrize("fault", ["truncated", "not ours"])
def test_nor_does_it_lose_an_experiment(fault, tmp_path, monkeypatch):
    @experiments.experiment(seconds=1, full_seconds=1)
    def small(full):
        return experiments.Outcome(Claims([]), data={"answer": 4})

    monkeypatch.setattr(experiments, "cache_folder", lambda: tmp_path)
    small()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-20])
    if fault == "not ours":  # it can be neither read nor replaced
        path.unlink()
        path.mkdir()
    assert small().data == {"answer": 4} and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("library", ["numpy", "scipy", "numba"])
def test_the_key_of_the_cache_covers_the_libraries(library, monkeypatch):
    before, version = experiments._version([]), _cache.version
    monkeypatch.setattr(_cache, "version", lambda name: "0" if name == library else version(name))
    monkeypatch.setattr(_cache, "_library_versions", _cache._library_versions.__wrapped__)
    assert experiments._version([]) != before


def test_without_numbas_compiler_the_numpy_engine_runs():
    problem = ml.Problem(ml.GBM(), ml.Call(1), engine="numpy")
    expected = ml.monte_carlo(problem, level=1, samples=1000, seed=1).estimate
    assert python(RUN, NUMBA_DISABLE_JIT=1).split() == ["False", str(expected)]


@pytest.mark.parametrize(
    "change",
    [
        "from numba.core import cgutils; del cgutils.for_range",  # an import fails
        "from mlmc_lab.sde.compiled import lanes; lanes._INSTRUCTIONS.clear()",  # compiling does
    ],
)
def test_if_numbas_internals_change_one_warning_says_so_and_numpy_runs(change, tmp_path):
    script = f"""
{change}
import warnings, numpy as np, mlmc_lab as ml
nine = ml.SDE(lambda x, t: 0.05 * x, lambda x, t: 0.2 * x, np.ones(9), r=0.05)
long = ml.Problem(nine, ml.Call(1))
with warnings.catch_warnings(record=True, action="always") as said:
    call, delta = ml.catalogue["gbm-call-milstein"], ml.catalogue["gbm-call-delta"]
    runs = [ml.mlmc(call, 2e-3, seed=1), ml.mlqmc(call, 2e-3, seed=1), ml.mlmc(long, 2e-3, seed=1)]
    errors = [run.estimate - call.exact for run in runs]
    errors.append(ml.mlmc(delta, 2e-3, seed=1).estimate - delta.exact)
print(len(said), "NumPy engine" in str(said[0].message), max(map(abs, errors)) < 8e-3)
"""
    assert python(script, MLMC_LAB_CACHE=tmp_path).split() == ["1", "True", "True"]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_the_output_of_windows_can_print_a_scoreboard(encoding, tmp_path, monkeypatch):
    @experiments.experiment(seconds=1, full_seconds=1)
    def small(full):
        return experiments.Outcome(Claims([Claim("β of Δt⁴", 5, 4, 0.1, "at most", 1)]))

    paper = experiments.Paper("Lévy", (small,), ("ε² for ε⁻²",))
    monkeypatch.setattr(experiments, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(scoreboard, "find_paper", lambda _: paper)
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), encoding))
    print(scoreboard.scoreboard("giles2006"))  # as a script would
    assert main(["reproduce", "giles2006", "--output", str(tmp_path)]) == 0
    assert main(["notebooks", str(tmp_path / "βιβλίο")]) == 0
    out.flush()
    text = out.buffer.getvalue().decode(encoding)
    assert "beta of Deltat^4" in text and "<= 5" in text and "epsilon^-2" in text


def test_every_plot_keeps_its_glyphs_in_computer_modern():
    problem = ml.catalogue["gbm-call-milstein"]
    results = [
        ml.convergence_test(problem, 4, 1000, seed=1),
        ml.mlmc(problem, 1e-3, seed=1),
        ml.cost_study(problem, [1e-3, 2e-3], seed=1),
        ml.rmse_check(problem, 5e-3, repeats=5, seed=1),
    ]
    style = {"font.family": "cmr10", "axes.formatter.use_mathtext": True}
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        for result in results:
            (figure := ml.plot(result)).savefig(io.BytesIO())
            assert any(label.get_text() for label in figure.axes[0].get_yticklabels())


SMOKE = """
import io, math, numpy as np, mlmc_lab as ml
from mlmc_lab.applications import ReactionNetwork
from mlmc_lab.cli import main
from mlmc_lab.course import labs

named = ml.catalogue["gbm-call-milstein"]
flat = lambda x, t: np.interp(math.erf(np.tanh(x + t)), [0, 1], [0.2, 0.2]) * x
own = ml.SDE(lambda x, t: 0.05 * x, flat, 1, r=0.05)
for problem in (named, ml.Problem(own, lambda s: max(s - 1, 0), "milstein")):
    for estimator in (ml.mlmc, ml.mlqmc, ml.ml2r, ml.unbiased):
        result = estimator(problem, 3e-3, seed=1)
        assert result.converged and abs(result.estimate - named.exact) < 0.012
assert all(sampler.exact > 0 for sampler in ml.catalogue.values())
assert ReactionNetwork.dimerisation(10).exact > 0
ml.plot(ml.convergence_test(named, 3, 1000, seed=1)).savefig(io.BytesIO())
ml.explore(lambda k: ml.panels()[0], alt="Nothing.", k=[1, 2])
labs.playground.show()
assert main(["run", "gbm-call-milstein", "--eps", "0.01"]) == 0
"""


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest NumPy has no wheel for it")
@pytest.mark.skipif(os.name != "posix", reason="written for the layout of a POSIX environment")
def test_the_lowest_versions_that_we_declare_work(tmp_path):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(f"- {floor}\n" in (ROOT / "environment.yml").read_text() for floor in declared)
    venv.create(tmp_path / "env")
    interpreter = tmp_path / "env" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", interpreter, "install", "--no-compile", "-q"]
    subprocess.run([*pip, *(floor.replace(">=", "==") for floor in declared)], check=True)
    assert "exact value" in python(SMOKE, interpreter, MLMC_LAB_CACHE=tmp_path / "cache")
