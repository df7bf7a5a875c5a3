"""Run ruff on the chapters with their `%%check` and `%%solution` cells, which it would skip."""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

BOOK = Path(__file__).resolve().parents[1]
MAGIC, COMMENT = r'(?m)^( *")%%(?=check|solution)', r'(?m)^( *")# %%(?=check|solution)'


def ruff(*words: str | Path) -> int:
    settings = ["--config", BOOK.parent / "pyproject.toml", "--no-cache"]
    command = [sys.executable, "-m", "ruff", *words, *settings]
    return subprocess.run(list(map(str, command)), cwd=BOOK.parent).returncode


def translate(source: Path, target: Path, pattern: str, replacement: str) -> None:
    text = re.sub(pattern, replacement, source.read_text(encoding="utf-8"))
    target.write_text(text, encoding="utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--format", action="store_true", help="reformat the chapters")
    rewrite = parser.parse_args().format
    with tempfile.TemporaryDirectory() as folder:
        copies = {path: Path(folder, path.name) for path in BOOK.glob("*.ipynb")}
        for path, copy in copies.items():
            translate(path, copy, MAGIC, r"\1# %%")
        status = ruff("format", folder) if rewrite else ruff("format", "--check", folder)
        if rewrite:
            for path, copy in copies.items():
                translate(copy, path, COMMENT, r"\1%%")
        return ruff("check", folder) or status


if __name__ == "__main__":
    sys.exit(main())
