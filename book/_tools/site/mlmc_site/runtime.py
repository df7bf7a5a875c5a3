"""Fetch the browser's Python and JavaScript libraries with npm and pip. None is committed."""

import hashlib
import io
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import mlmc_lab
from mlmc_lab._cache import cache_folder

_FROM_NPM = {  # each with its licence
    "pyodide@314.0.8": "MPL-2.0, and Python's own licence",
    "chart.js@4.6.3": "MIT",
    "prism-code-editor@5.4.0": "MIT",
}
_BUNDLER = "esbuild@0.28.2"
_NUMPY = "numpy==2.6.0 --python-version 3.14 --platform pyemscripten_2026_0_wasm32"
_PYODIDE_SCRIPTS = ["pyodide.mjs", "pyodide.asm.mjs"]
_WORKER_DOWNLOADS = ["pyodide.asm.wasm", "python_stdlib.zip", "pyodide-lock.json", "numpy.zip"]
_EDITOR = """
export {createEditor} from "prism-code-editor";
export {defaultKeymap, editHistory, editorCommands} from "prism-code-editor/commands";
export {insertText} from "prism-code-editor/utils";
import "prism-code-editor/prism/languages/python";
import "prism-code-editor/languages/python";
import "prism-code-editor/layout.css";
"""
FOLDER = "_python"


class Unavailable(Exception):
    """The runtime could not be fetched, for the reason given."""


def install(site: Path) -> dict[str, Any]:
    """Put the runtime and the package into a built site, and return what `python.js` must know.

    The file names change with the content, so a browser never mixes cached files of two builds.
    """
    source, package = fetch(), _zipped_package()
    folder = site / FOLDER / source.name
    shutil.copytree(source, folder, dirs_exist_ok=True)
    archive = f"mlmc_lab-{_digest(package)}.zip"
    (folder / archive).write_bytes(package)
    sizes = {name: (folder / name).stat().st_size for name in [*_WORKER_DOWNLOADS, archive]}
    return {
        "folder": f"{FOLDER}/{source.name}/",
        "sizes": sizes,
        "packages": ["numpy.zip", archive],
    }


def fetch() -> Path:
    """Return the folder that holds the runtime. Download the runtime if it is not in the cache."""
    pins = repr([_FROM_NPM, _BUNDLER, _NUMPY, _PYODIDE_SCRIPTS, _WORKER_DOWNLOADS, _EDITOR])
    folder = cache_folder() / "browser" / _digest(pins.encode())
    if all(
        (folder / name).is_file()
        for name in [*_PYODIDE_SCRIPTS, *_WORKER_DOWNLOADS, "chart.js", "editor.js"]
    ):
        return folder
    if (npm := shutil.which("npm")) is None:
        raise Unavailable("There is no npm")
    with suppress(OSError):
        folder.parent.mkdir(parents=True, exist_ok=True)
    try:
        if not os.access(folder.parent, os.W_OK):  # a read-only cache must not stop the build
            folder = Path(tempfile.mkdtemp()) / folder.name
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            downloaded = _download(npm, Path(scratch))
            shutil.rmtree(folder, ignore_errors=True)
            downloaded.rename(folder)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Unavailable(f"Python for the browser could not be fetched ({error})") from None
    return folder


def _download(npm: str, scratch: Path) -> Path:
    out, modules = scratch / "runtime", scratch / "node_modules"
    quietly = ["--prefix", ".", "--no-audit", "--no-fund", "--ignore-scripts", "--loglevel=error"]
    _run(scratch, npm, "install", *quietly, *_FROM_NPM, _BUNDLER)
    wheel = ["--no-deps", "--only-binary=:all:", "--quiet", *_NUMPY.split()]
    _run(scratch, sys.executable, "-m", "pip", "download", "--disable-pip-version-check", *wheel)
    (scratch / "editor.js").write_text(_EDITOR, encoding="utf-8")
    bundle = ["editor.js", "--bundle", "--minify", "--global-name=prismEditor", "--outdir=runtime"]
    _run(scratch, npm, "exec", "--no", "--", "esbuild", *bundle)
    for name in [*_PYODIDE_SCRIPTS, *_WORKER_DOWNLOADS[:-1]]:
        shutil.copy(modules / "pyodide" / name, out)
    shutil.copy(modules / "chart.js/dist/chart.umd.min.js", out / "chart.js")
    shutil.copy(next(scratch.glob("numpy-*.whl")), out / "numpy.zip")
    notices = [f"{name}: {licence}" for name, licence in _FROM_NPM.items()]
    notices += [f"{_NUMPY.split()[0]}: BSD-3-Clause and others, whose texts are in numpy.zip"]
    for name in ("chart.js", "prism-code-editor"):
        notices += [f"\n{name}\n{p.read_text('utf-8')}" for p in (modules / name).glob("LICENSE*")]
    (out / "LICENCES.txt").write_text("\n".join(notices), encoding="utf-8")
    return out


def _run(folder: Path, *command: str) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise OSError(" ".join(done.stderr.split())[:400] or f"{command[0]} failed")


def _zipped_package() -> bytes:
    """Return an archive of `mlmc_lab`, and of the part of this package that runs in a browser."""
    package, site = Path(mlmc_lab.__file__).parent, Path(__file__).parent
    files = [(package.parent, p) for p in package.rglob("*") if p.suffix in {".py", ".json"}]
    files += [(site.parent, p) for p in [site / "__init__.py", *site.glob("browser/*.py")]]
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for root, path in sorted(files):
            # A `ZipInfo` has a fixed date, so the same source gives the same archive.
            entry = zipfile.ZipInfo(path.relative_to(root).as_posix())
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
