"""Make a link from another file land on its theorem or equation in JupyterLab.

When JupyterLab opens a notebook, it looks for the link's anchor before it has drawn the cells, and
so finds none. It does find a cell's id. Each target therefore starts a cell, and links name that.
"""

import re
from typing import Any

from . import references

Cell = dict[str, Any]


def split_at_targets(cells: list[Cell]) -> list[Cell]:
    """Start a new cell at each numbered box, and at the paragraph before each numbered equation."""
    split = []
    for cell in cells:
        if cell["cell_type"] != "markdown":
            split.append(cell)
            continue
        for k, piece in enumerate(_pieces("".join(cell["source"]))):
            split.append(cell | {"id": cell["id"] + f"-{k}" * (k > 0), "source": piece})
    return split


def _pieces(markdown: str) -> list[str]:
    starts = {box.start() for box in references.BOX.finditer(markdown)}
    for equation in references.EQUATION.finditer(markdown):
        if not equation[1]:  # it is in neither a quote nor a list
            starts.add(markdown[: equation.start()].rstrip().rfind("\n\n") + 1)
    cuts = [0]
    for start in sorted(starts - {0}):
        if markdown.count("<details", 0, start) == markdown.count("</details>", 0, start):
            cuts.append(start)
    return [markdown[a:b].strip("\n") for a, b in zip(cuts, [*cuts[1:], None], strict=True)]


def cell_ids(cells: list[Cell]) -> dict[str, str]:
    """Return the id of the cell that shows each target. For a figure, that is its code cell."""
    ids, code = {}, ""
    for cell in split_at_targets(cells):
        if cell["cell_type"] == "markdown":
            for anchor, _ in references.targets(cell["source"]):
                ids[anchor] = code if anchor.startswith("figure") else cell["id"]
        elif "check" not in cell["metadata"].get("tags", []):
            code = cell["id"]
    return ids


def link_to_cells(text: str, ids: dict[str, str]) -> str:
    """Make each link to a target in a notebook name the target's cell."""
    return re.sub(
        r"(?<=\.ipynb#)[\w-]+(?=\))",
        lambda m: f"cell-id={ids[m[0]]}" if m[0] in ids else m[0],
        text,
    )
