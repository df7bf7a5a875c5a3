"""Build one page of the book in a folder of its own, and photograph it in slices."""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

import browsers
import nbformat
from playwright.sync_api import sync_playwright

from mlmc_lab.course.text import references
from mlmc_lab.course.text.book import read_prose

ROOT = Path(__file__).resolve().parents[2]
SLICE_HEIGHT = 1500


def stage(page: Path, folder: Path) -> None:
    """Copy the book to `folder`, with every other page cut down to what links can point at."""
    book = folder / "book"
    shutil.rmtree(book, ignore_errors=True)
    book.mkdir(parents=True)
    for other in [*ROOT.glob("book/*.ipynb"), *ROOT.glob("book/*.md")]:
        if other.stem != page.stem:
            (book / other.name).write_text(_outline(other), encoding="utf-8")
    whole = "book/references.bib", "book/bibliography.md", "book/glossary.md"
    for name in ("_config.yml", "_toc.yml", *whole):
        shutil.copy(ROOT / name, folder / name)
    shutil.copytree(ROOT / "book/_tools/site", book / "_tools/site")
    shutil.copy(page, book)


def _outline(path: Path) -> str:
    text = _targets(read_prose(path))
    if path.suffix == ".md":
        return text
    outline = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)])
    outline.metadata["mystnb"] = {"execution_mode": "off"}
    return nbformat.writes(outline)


def _targets(markdown: str) -> str:
    prose = re.sub(r"(?ms)^```.*?^```", "", markdown)
    titles = re.findall(r"(?m)^#+ .*|^> \*\*.*?\*\*|^\*\*Figure .*?\*\*", prose)
    return "\n\n".join(titles + [equation for _, equation, _ in references.EQUATION.findall(prose)])


def build(folder: Path) -> int:
    """Build the book in `folder` as `make book` does, and return the exit status."""
    command = "from jupyter_book.cli.main import main; main()"
    arguments = ["build", str(folder), "--warningiserror", "--keep-going", "--quiet"]
    return subprocess.run([sys.executable, "-c", command, *arguments]).returncode


def photograph(page: Path, folder: Path, width: int, dark: bool) -> list[Path]:
    """Save a built page, with its solutions unfolded, as a column of images."""
    shutil.rmtree(folder, ignore_errors=True)
    with sync_playwright() as playwright:
        tab = browsers.launch_chromium(playwright).new_page(
            viewport={"width": width, "height": SLICE_HEIGHT},
            color_scheme="dark" if dark else "light",
        )
        tab.goto(page.resolve().as_uri(), wait_until="networkidle")
        tab.evaluate("document.querySelectorAll('details:not(.hide)').forEach(d => d.open = true)")
        tab.wait_for_selector(".mlmc-fitted")
        for start in tab.evaluate(browsers.CUT_OFF):
            print(f"Cut off at this width: {start}")
        for fault in tab.locator(browsers.MATHS_FAULTS).all_text_contents():
            print(f"MathJax cannot set this: {fault}")
        # A window as tall as the page: a full-page screenshot would disturb the theme's layout.
        height = tab.evaluate("document.documentElement.scrollHeight")
        tab.set_viewport_size({"width": width, "height": height})
        paths = []
        for number, top in enumerate(range(0, height, SLICE_HEIGHT), start=1):
            paths.append(folder / f"{number:02}.png")
            tab.screenshot(
                path=paths[-1],
                animations="disabled",
                clip={"x": 0, "y": top, "width": width, "height": SLICE_HEIGHT},
            )
    return paths


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path, help="a notebook or Markdown page, from any folder")
    parser.add_argument("--shots", action="store_true", help="take screenshots")
    parser.add_argument("--dark", action="store_true", help="take them in dark mode")
    parser.add_argument("--width", type=int, default=1100, help="in pixels; a phone has 390")
    options = parser.parse_args()
    if not options.page.is_file():
        parser.error(f"no such page: {options.page}")
    folder = ROOT / "_build" / "preview" / options.page.stem
    stage(options.page, folder)
    status = build(folder)
    built = folder / "_build" / "html" / "book" / f"{options.page.stem}.html"
    if options.shots and built.exists():
        print(*photograph(built, folder / "shots", options.width, options.dark), sep="\n")
    print(f"{'FAILED, see the warnings above' if status else 'Built'}: {built}")
    return status


if __name__ == "__main__":
    sys.exit(main())
