"""What the build must refuse, and what it must never reuse."""

import os
import shutil
import subprocess
import sys
import tomllib

import nbformat
import preview
import pytest
import yaml
from mlmc_site import repository, runtime
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from packaging.specifiers import SpecifierSet
from playwright.sync_api import expect
from refresh import stored_form
from serve import serving
from small_book import stage_without_chapters

from mlmc_lab import _mode


def stage(folder, prose, *code):
    """A book of this chapter, with the real settings."""
    cells = [new_markdown_cell(f"# 99. Trial\n\n{prose}")]
    cells += [new_code_cell(cell) if isinstance(cell, str) else cell for cell in code]
    site = folder / "site"
    stage_without_chapters(site)
    nbformat.write(stored_form(new_notebook(cells=cells)), site / "book/99-trial.ipynb")
    return site


def test_a_change_to_the_package_or_the_plugin_executes_the_chapters_again(tmp_path, monkeypatch):
    package = tmp_path / "copy" / "mlmc_lab"
    shutil.copytree(preview.ROOT / "mlmc_lab", package)
    monkeypatch.chdir(package.parent)
    monkeypatch.setenv("PYTHONPATH", str(package.parent))
    runs = tmp_path / "runs"
    code = f"from mlmc_lab.answer import x\nprint(x)\nprint(x, file=open({str(runs)!r}, 'a'))"
    site = stage(tmp_path, "", code)
    for answer in ["stale-one", "stale-one", "fresh"]:
        (package / "answer.py").write_text(f"x = {answer!r}")
        assert preview.build(site) == 0
        assert answer in (site / "_build/html/book/99-trial.html").read_text(encoding="utf-8")
    assert runs.read_text().split() == ["stale-one", "fresh"]
    (site / "book/_tools/site/mlmc_site/kernel/new.py").touch()
    assert preview.build(site) == 0
    assert runs.read_text().split() == ["stale-one", "fresh", "fresh"]


def test_a_chapter_runs_once_if_nbval_passed_it_and_again_if_not(tmp_path):
    runs = tmp_path / "runs"
    code = f"print(6 * 7)\nprint('{{}}', file=open({str(runs)!r}, 'a'))"
    site = stage(tmp_path, "", code.format("passed"))
    for number in (97, 98):  # two, so that they are run side by side
        stale = nbformat.read(site / "book/99-trial.ipynb", as_version=4)
        printed = nbformat.v4.new_output("stream", text="41\n")
        stale.cells[1].update(source=code.format(number), outputs=[printed], execution_count=1)
        nbformat.write(stale, site / f"book/{number}-stale.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "book"]
    static = os.environ | {_mode.SITE: "1"}
    tested = subprocess.run(command, cwd=site, env=static, capture_output=True, text=True)
    assert "2 failed, 1 passed" in tested.stdout
    assert preview.build(site) == 0
    assert sorted(runs.read_text().split()) == ["97", "97", "98", "98", "passed"]
    assert ">42\n" in (site / "_build/html/book/99-trial.html").read_text(encoding="utf-8")


def test_warnings_fail_the_build_every_time(tmp_path, capfd):
    site = stage(
        tmp_path,
        "[Who?](bibliography.md#nobody) [What?](99-trial.ipynb#theorem-99-9)",
        "import warnings; warnings.warn('careful')",
    )
    for _ in range(2):
        assert preview.build(site) != 0
        log = capfd.readouterr().err
        assert all(words in log for words in ["'nobody'", "theorem-99-9", "stderr"]), log


@pytest.mark.parametrize(
    ("tag", "code"), [("check", ""), ("solution", "print(1)\n# Checks of the text\n")]
)
def test_a_broken_check_fails_the_build(tmp_path, capfd, tag, code):
    broken = new_code_cell(f"{code}assert 1 > 2, 'one is more'", metadata={"tags": [tag]})
    assert preview.build(stage(tmp_path, "", "import mlmc_lab", broken)) != 0
    assert "one is more" in capfd.readouterr().err


def test_a_published_site_names_its_own_repository(tmp_path, monkeypatch):
    monkeypatch.setenv("MLMC_LAB_REPOSITORY", "https://someone:secret@example.org/class/notes.git")
    site = stage(tmp_path, "", new_code_cell("", metadata={"tags": ["setup"]}))
    assert preview.build(site) == 0
    page = (site / "_build/html/book/99-trial.html").read_text(encoding="utf-8")
    assert 'href="https://example.org/class/notes"' in page
    assert "secret" not in page and "executablebooks/jupyter-book" not in page
    download = nbformat.read(site / "_build/html/_sources/book/99-trial.ipynb", as_version=4)
    assert "%pip install git+https://example.org/class/notes" in download.cells[1].source


@pytest.mark.parametrize(
    ("origin", "address"),
    [
        ("git@example.org:class/notes.git", "https://example.org/class/notes"),
        ("ssh://git@example.org/class/notes", "https://example.org/class/notes"),
        ("https://token@example.org/a/b/notes/", "https://example.org/a/b/notes"),
        ("ssh://git@example.org:2222/class/notes", None),
        ('https://example.org/"><script>', None),
        ("../a/folder", None),
    ],
)
def test_the_repository_is_gits_origin(tmp_path, monkeypatch, origin, address):
    monkeypatch.delenv("MLMC_LAB_REPOSITORY", raising=False)
    for words in (["init", "--quiet"], ["remote", "add", "origin", origin]):
        subprocess.run(["git", "-C", tmp_path, *words], check=True)
    assert repository.address(tmp_path) == address


def test_figures_show_once_with_or_without_pyplot(tmp_path):
    site = stage(
        tmp_path,
        "",
        "from mlmc_lab.display.figures import panels, show\npanels()[0]",
        "import matplotlib.pyplot as plt\nshow(plt.subplots()[0], 'Axes')",
        "panels()[0]",
    )
    assert preview.build(site) == 0
    page = (site / "_build/html/book/99-trial.html").read_text(encoding="utf-8")
    assert page.count("<img ") == page.count('<img src="../_frames/') == 3


def test_without_npm_the_build_says_so_and_makes_pictures(tmp_path, monkeypatch, capfd, tab):
    starter = new_code_cell('ml.check("1.1", ..., ...)', metadata={"tags": ["exercise"]})
    lab = "import mlmc_lab as ml\nfrom mlmc_lab.course import labs\nlabs.twin.show()"
    site = stage(tmp_path, "", lab, starter)
    monkeypatch.setenv("MLMC_LAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable))
    assert preview.build(site) == 0
    assert "There is no npm, so the labs are built as pictures" in capfd.readouterr().out
    assert not (site / "_build/html/_python").exists()
    with serving(site / "_build/html") as address:
        tab.goto(f"{address}book/99-trial.html")
        for place in (".mlmc-live", ".mlmc-exercise"):
            expect(tab.locator(place)).to_contain_text("built without Python")
        expect(tab.locator(".mlmc-live img")).to_be_visible()
        expect(tab.locator(".tag_exercise")).to_be_visible()


def test_a_failed_download_is_named_and_leaves_no_runtime(tmp_path, monkeypatch):
    monkeypatch.setattr(runtime, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(runtime.shutil, "which", lambda name: sys.executable)  # a broken npm
    with pytest.raises(runtime.Unavailable, match=r"could not be fetched .*can't open file"):
        runtime.fetch()
    assert list((tmp_path / "browser").iterdir()) == []


def test_the_conda_environment_matches_pyproject():
    project = tomllib.loads((preview.ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((preview.ROOT / "environment.yml").read_text())["dependencies"]
    needed = project["dependencies"] + project["optional-dependencies"]["lab"]
    assert set(conda) == {*needed, "pip", "python=3.12"}
    assert "3.12" in SpecifierSet(project["requires-python"])
    assert pip == {"pip": ["--editable ."]}
