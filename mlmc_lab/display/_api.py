"""Fill in the API reference, whose source only lists the names, so that it reads well anywhere.

An entry is a line such as: - `ml.Steps`, with `approximating`, `variation`
"""

import inspect
import pkgutil
import re
from collections.abc import Callable
from typing import Any

_ENTRY = re.compile(r"(?m)^- `(?:ml\.|(?=\w+\.))([\w.]+)`(?:, with (.*))?$")
_OUTPUTS = ("estimators", "sampling")  # the rooms whose public classes are results and errors


def expand(page: str, describe: Callable[[str, Any, list[str]], str]) -> str:
    def entry(match: re.Match[str]) -> str:
        name = f"mlmc_lab.{match[1]}"
        return describe(name, pkgutil.resolve_name(name), re.findall(r"\w+", match[2] or ""))

    return _ENTRY.sub(entry, page)


def as_autodoc(name: str, item: Any, members: list[str]) -> str:
    """For the site."""
    kind = "class" if inspect.isclass(item) else "module" if inspect.ismodule(item) else "function"
    arguments = "" if _arguments(item) or kind == "module" else "()"
    listed = f"\n   :members: {', '.join(members)}" * bool(members)
    return f"\n```{{eval-rst}}\n.. auto{kind}:: {name}{arguments}{listed}\n```\n"


def as_markdown(name: str, item: Any, members: list[str]) -> str:
    """For JupyterLab."""
    parts = {name: item} | {f"{name}.{member}": getattr(item, member) for member in members}
    return "".join(
        f"\n**`{title}{_arguments(part)}`**\n\n```text\n{inspect.getdoc(part)}\n```\n"
        for title, part in parts.items()
    )


def _arguments(item: Any) -> str:
    """Empty for what a user does not call: a property, an exception or a result."""
    made_for_us = inspect.isclass(item) and item.__module__.split(".")[1] in _OUTPUTS
    if made_for_us or not callable(item):
        return ""
    given = inspect.signature(item).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self"]
    # An address would make each copy of the page differ from the last.
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(bare)))
