"""Execute chapters, and store them with their printed text and tables, and no other output."""

import argparse
import hashlib
import itertools
import os
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import bibliography
import nbformat
from cell_text import stored_text
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode

from mlmc_lab import _mode
from mlmc_lab.display import tables

BOOK = Path(__file__).resolve().parents[1]
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
UNEXPORTED = {"setup", "check", "solution"}


def stored_form(notebook: NotebookNode) -> NotebookNode:
    """Return the notebook as the repository keeps it."""
    cells = []
    repeats: Counter[str] = Counter()
    count = 0
    for cell in notebook.cells:
        source = stored_text(cell)
        # An id made from the text stays the same however often a draft is converted.
        repeats[source] += 1
        cell_id = hashlib.sha256(f"{repeats[source]} {source}".encode()).hexdigest()[:8]
        stored = {**cell, "id": cell_id, "source": source, "metadata": _cell_metadata(cell)}
        if cell.cell_type == "code":
            count += 1
            outputs = _text_and_tables(cell)
            # nbval runs a cell without an execution count, but compares nothing.
            stored |= {"outputs": outputs, "execution_count": count if outputs else None}
        cells.append(stored)
    return nbformat.from_dict(
        {"cells": cells, "metadata": METADATA, "nbformat": 4, "nbformat_minor": 5}
    )


def _cell_metadata(cell: NotebookNode) -> dict[str, object]:
    tags = sorted(cell.metadata.get("tags", []))
    metadata: dict[str, object] = {"tags": tags} if tags else {}
    if cell.cell_type == "code" and {"hide-input", *UNEXPORTED} & set(tags):
        folding = {"source_hidden": True}
        if "solution" in tags:
            folding["outputs_hidden"] = True
        metadata["jupyter"] = folding
    if UNEXPORTED & set(tags):
        metadata["transient"] = {"remove_source": True}  # nbconvert then leaves the text out
    return metadata


def _kind(output: NotebookNode) -> str:
    """Return "table" for the output of `ml.table`, and otherwise its stream or its type."""
    is_table = output.get("metadata") == tables.METADATA
    return "table" if is_table else output.get("name", output.output_type)


def _text_and_tables(cell: NotebookNode) -> list[dict[str, Any]]:
    kept: list[dict[str, Any]] = []
    for kind, outputs in itertools.groupby(cell.get("outputs", []), _kind):
        if kind == "table":
            kept += outputs
        elif kind == "stdout":  # the kernel sends printed text in pieces of any size
            text = "".join(output.text for output in outputs)
            kept.append({"name": "stdout", "output_type": "stream", "text": text})
    return kept


def faults(notebook: NotebookNode) -> list[str]:
    """List the executed cells that would fail the build or escape nbval's comparison."""
    found = []
    for cell in notebook.cells:
        outputs = cell.get("outputs", [])
        where = f"the cell that starts {cell.source[:50]!r}"
        kinds = [kind for kind, _ in itertools.groupby(outputs, _kind)]
        if "stderr" in kinds:
            text = "".join(output.text for output in outputs if output.get("name") == "stderr")
            found.append(f"{where} wrote to stderr:\n{text}")
        if "execute_result" in kinds:
            found.append(f"{where} ends in a value, which nbval cannot check; print it")
        if "display_data" in kinds and {"stdout", "table"} & set(kinds):
            found.append(f"{where} has text or a table as well as another display; split it")
        elif "table" in kinds and kinds.count("stdout") > 1:  # the site would join the two texts
            found.append(f"{where} prints before and after a table; use its title, or split it")
        if any("mlmc-undescribed" in o.get("data", {}).get("text/html", "") for o in outputs):
            found.append(f"{where} has a figure without alt text; use ml.show(figure, alt)")
    return found


def refresh(path: Path) -> list[str]:
    """Execute one notebook and store it, unless it has faults. Return those."""
    notebook = stored_form(nbformat.read(path, as_version=4))
    client = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": path.parent}})
    try:
        client.execute(env=os.environ | {_mode.SITE: "0", _mode.STRICT: "1"})  # as nbval will
    except CellExecutionError as error:
        return [str(error)]
    found = faults(notebook)
    if not found:
        nbformat.write(stored_form(notebook), path)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chapters", nargs="*", type=Path, help="default: every chapter")
    chapters = parser.parse_args().chapters or sorted(BOOK.glob("*.ipynb"))
    if missing := [str(path) for path in chapters if not path.is_file()]:
        parser.error(f"no such notebook: {', '.join(missing)}")
    os.environ["MLMC_LAB_PROGRESS"] = "0"
    bibliography.write()
    failed = False
    for path in chapters:
        start = time.perf_counter()
        found = refresh(path)
        verdict = "NOT stored" if found else "stored"
        print(f"{path.name}: {time.perf_counter() - start:.1f} s, {verdict}", *found, sep="\n  ")
        failed |= bool(found)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
