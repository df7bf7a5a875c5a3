"""The package as a student installs it: from a wheel or a git URL, far from any checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import time
import urllib.error
import urllib.request
import venv
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CHAPTERS = sorted(path.name for path in ROOT.glob("book/*.ipynb"))


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(source):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", source.parent, source)
    (path,) = source.parent.glob("*.whl")
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():  # nothing of the website
            assert name.startswith("mlmc_lab") and "_tools" not in name
            assert not name.endswith((".js", ".mjs", ".css", ".svg"))
            assert not (name.endswith(".py") and b"from sphinx" in archive.read(name)), name
    return str(path)


def git_url(source):
    git = ["git", "-C", source, "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Test"]):
        run(*git, *words)
    return f"git+{source.as_uri()}"


def install(home, route):
    """A new environment with only this package in it, which borrows ours for the dependencies."""
    source = home / "source"
    for folder in ("mlmc_lab", "book"):
        shutil.copytree(ROOT / folder, source / folder)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    venv.create(home / "env")
    python = home / "env" / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", route(source))
    shutil.rmtree(source)
    (packages,) = home.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    (home / "env" / "share").symlink_to(Path(sys.prefix) / "share")
    return python


@pytest.mark.skipif(os.name != "posix", reason="written for the layout of a POSIX environment")
@pytest.mark.parametrize("route", [wheel, git_url])
def test_an_installed_package_hands_out_the_book_and_opens_it(route, tmp_path, monkeypatch):
    home = tmp_path / "cours d'été"
    home.mkdir()
    monkeypatch.chdir(home)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    python = install(home, route)
    command, folder = python.with_name("mlmc-lab"), home / "mes notes é"
    assert str(home) in run(python, "-c", "import mlmc_lab; print(mlmc_lab.__file__)")

    run(command, "notebooks", folder, "--no-solutions")
    assert sorted(path.name for path in folder.glob("*.ipynb")) == CHAPTERS
    mine = folder / CHAPTERS[1]
    mine.write_text("my work")
    assert mine.name in run(command, "notebooks", folder, "--no-solutions")
    assert {entry["name"] for entry in served(command, folder, home)} >= set(CHAPTERS)
    assert mine.read_text() == "my work"

    # The student edition runs, with no other file beside it.
    alone = shutil.copy(folder / CHAPTERS[2], home)
    run(python, "-m", "IPython", "--quick", alone)


def served(command, folder, home):
    """The files that `mlmc-lab lab` shows, asked of the real server on the loopback interface."""
    private = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"]
    environment = os.environ | dict.fromkeys(private, str(home / "jupyter"))
    flags = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--LabApp.extension_manager=readonly",
    ]
    with subprocess.Popen([command, "lab", folder, "--", *flags], env=environment) as process:
        try:
            deadline = time.monotonic() + 120
            while (files := listing(home)) is None:
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            return files
        finally:
            process.terminate()


def listing(home):
    """None until the server answers. It writes its address a moment before it listens."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(StopIteration, json.JSONDecodeError, urllib.error.URLError):
        server = json.loads(next(home.glob("jupyter/jpserver-*.json")).read_text())
        with direct.open(f"{server['url']}api/contents?token={server['token']}") as reply:
            return json.load(reply)["content"]
