"""Where a published site's own source is."""

import os
import re
import subprocess
from pathlib import Path

#: How a chapter says to get the package. The site's downloads name the repository instead.
INSTALL = "%pip install FOLDER    (FOLDER is a copy of the book's repository, or its wheel)"

# No user name or token gets through, and nothing that a page or a command would interpret.
_REMOTE = re.compile(
    r"(?:https://(?:[^/]*@)?|(?:ssh://)?\w+@)([\w.-]+)(?:/|:(?!\d+/))([\w./-]+?)(?:\.git)?/?"
)


def address(folder: Path) -> str | None:
    """The web address of the repository: the one that was asked for, or else git's origin."""
    if given := os.environ.get("MLMC_LAB_REPOSITORY"):
        if not (found := _web(given)):
            raise ValueError("MLMC_LAB_REPOSITORY must be an address like https://host/owner/name")
        return found
    try:
        command = ["git", "-C", str(folder), "config", "--get", "remote.origin.url"]
        return _web(subprocess.run(command, capture_output=True, text=True).stdout.strip())
    except OSError:  # there is no git
        return None


def _web(remote: str) -> str | None:
    match = _REMOTE.fullmatch(remote)
    return f"https://{match[1]}/{match[2]}" if match else None
