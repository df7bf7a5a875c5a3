"""Find the web address of the repository from which the site is built."""

import os
import re
import subprocess
from pathlib import Path

# The groups leave out any user name or token, and allow no character special to HTML or a shell.
_REMOTE = re.compile(
    r"(?:https://(?:[^/]*@)?|(?:ssh://)?\w+@)([\w.-]+)(?:/|:(?!\d+/))([\w./-]+?)(?:\.git)?/?"
)


def address(folder: Path) -> str | None:
    """Return the address in MLMC_LAB_REPOSITORY if that is set, or else that of git's origin."""
    if given := os.environ.get("MLMC_LAB_REPOSITORY"):
        if not (found := _web_address(given)):
            raise ValueError("MLMC_LAB_REPOSITORY must be an address like https://host/owner/name")
        return found
    try:
        command = ["git", "-C", str(folder), "config", "--get", "remote.origin.url"]
        return _web_address(subprocess.run(command, capture_output=True, text=True).stdout.strip())
    except OSError:  # there is no git
        return None


def _web_address(remote: str) -> str | None:
    match = _REMOTE.fullmatch(remote)
    return f"https://{match[1]}/{match[2]}" if match else None
