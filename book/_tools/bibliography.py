"""Write book/bibliography.md from references.bib, as Markdown that reads well anywhere."""

import re
from pathlib import Path

from pybtex.database import parse_file
from pybtex.style.formatting.plain import Style

BOOK = Path(__file__).resolve().parents[1]
HEAD = """# Bibliography

<!-- `make refresh` writes this page. Edit references.bib. -->

These entries are also available [as BibTeX](references.bib).
"""


def page() -> str:
    entries = Style().format_bibliography(parse_file(BOOK / "references.bib", "bibtex"))
    lines = [f'<a id="{entry.key}"></a>{entry.text.render_as("markdown")}' for entry in entries]
    # Pybtex escapes punctuation that needs none, and JupyterLab would take \( for maths.
    return "\n".join(
        [HEAD, *(re.sub(r"\\([-.()+!])", r"\1", line).replace("\n", " ") + "\n" for line in lines)]
    )


def write() -> None:
    (BOOK / "bibliography.md").write_text(page(), encoding="utf-8")
