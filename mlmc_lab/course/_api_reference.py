"""Fill in the API reference, `book/api.md`, which only lists the names.

An entry is a line such as: - `ml.Steps`, with `approximating`, `variation`
"""

import inspect
import pkgutil
import re
from collections.abc import Callable
from typing import Any

_ENTRY = re.compile(r"(?m)^- `(?:ml\.|(?=\w+\.))([\w.]+)`(?:, with (.*))?$")
_RESULT_FOLDERS = ("estimators", "sampling")  # their public classes are all results or errors


def expand(page: str, describe: Callable[[str, Any, list[str]], str]) -> str:
    """Replace each entry by `describe(name, the named object, its listed members)`."""

    def entry(match: re.Match[str]) -> str:
        name = f"mlmc_lab.{match[1]}"
        return describe(name, pkgutil.resolve_name(name), re.findall(r"\w+", match[2] or ""))

    return _ENTRY.sub(entry, page)


def as_markdown(name: str, item: Any, members: list[str]) -> str:
    """Return the signatures and docstrings as plain Markdown, which JupyterLab can show."""
    parts = {name: item} | {f"{name}.{member}": getattr(item, member) for member in members}
    return "".join(
        f"\n**`{title}{signature_text(part)}`**\n\n```text\n{inspect.getdoc(part)}\n```\n"
        for title, part in parts.items()
    )


def signature_text(item: Any) -> str:
    """Return the arguments in brackets, or "" for a property, an exception or a result class."""
    is_result = inspect.isclass(item) and item.__module__.split(".")[1] in _RESULT_FOLDERS
    if is_result or not callable(item):
        return ""
    given = inspect.signature(item).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    # A memory address in a default value would make every copy of the page different.
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(bare)))
