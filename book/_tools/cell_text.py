"""Expand the text of a cell, as its author typed it, to the text that the repository keeps."""

import re
import textwrap
from html import escape

from nbformat import NotebookNode

from mlmc_lab.course.text.questions import QUESTION, RIGHT, WRONG

FIRST_LINES = {"check": "%%check that the text still holds", "solution": "%%solution"}
_GAP = "<p></p>"  # or in JupyterLab the next paragraph would look like what was folded
# In the site's downloads, mlmc_site/extension.py replaces this by the repository's address.
INSTALL = "%pip install FOLDER    (FOLDER is a copy of the book's repository, or its wheel)"
SETUP = f"""# Check that the book's package is installed.
try:
    __import__("mlmc_lab")
except ImportError as error:
    raise ImportError(
        "This chapter needs Python 3.11 or later and the package mlmc_lab. To install it, run\\n"
        "    {INSTALL}\\n"
        "in a cell, and then restart the kernel. It is not on PyPI."
    ) from error"""


def stored_text(cell: NotebookNode) -> str:
    """Return the cell's text, with what JupyterLab needs to fold it and to run it."""
    source, tags = cell.source.strip(), cell.metadata.get("tags", [])
    if cell.cell_type == "code":
        if "setup" in tags:
            return SETUP
        # A folded cell still shows its first line.
        first = next((FIRST_LINES[tag] for tag in tags if tag in FIRST_LINES), None)
        return source if first is None or source.startswith("%%") else f"{first}\n{source}"
    source = QUESTION.sub(lambda quote: _fold_answers(quote[0]), source)
    # Metadata will not fold Markdown: running the cell unfolds it.
    if "solution" in tags and not source.startswith("<details>"):
        return _details("Solution", source)
    return re.sub(
        r"(?m)^> \*\*What to notice\.\*\* (.*(?:\n>.*)*)",
        lambda quote: _details("What to notice", re.sub(r"(?m)^> ?", "", quote[1])) + _GAP,
        source,
    )


def _fold_answers(quote: str) -> str:
    """Fold each choice's explanation, and the answer to a question that has no choices."""
    text = re.sub(r"(?m)^> ?", "", quote)
    text = re.sub(r"(?m)^- \[([ x])\] (.*)((?:\n+  .*)*)", _fold_choice, text)
    text = re.sub(
        r"(?ms)^\*\*Answer\.\*\*\s(.*)", lambda m: _details("Show the answer", m[1]), text
    )
    return quote if text == re.sub(r"(?m)^> ?", "", quote) else _quoted(text)


def _fold_choice(item: re.Match[str]) -> str:
    mark, choice, explanation = item.groups()
    choice = re.sub(r"`(.*?)`", lambda code: f"<code>{escape(code[1])}</code>", choice)
    verdict = RIGHT if mark == "x" else WRONG
    return _details(choice, f"{verdict} {textwrap.dedent(explanation).strip()}".strip())


def _quoted(text: str) -> str:
    return "\n".join(f"> {line}".rstrip() for line in text.split("\n"))


def _details(summary: str, text: str) -> str:
    return f"<details><summary>{summary}</summary>\n\n{text}\n\n</details>"
