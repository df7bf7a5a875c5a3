"""Save the newest still of each widget with its notebook. This is a Jupyter Server extension.

Once a notebook has been reopened, its kernel can update a widget but not an ordinary output, so the
browser would save the old stills. The kernel therefore leaves each still in a folder, and the
server puts it into the notebook as it saves. `jupyter/` has the setting that enables this.
"""

import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

_FOLDER = "MLMC_LAB_STILLS"  # an environment variable, which the server's kernels inherit
#: The key in an output's metadata under which it has its name.
NAME = "mlmc_still"


def remember(output: dict[str, Any]) -> None:
    """In a kernel, leave the newest version of an output for the server."""
    if folder := os.environ.get(_FOLDER):
        draft = Path(folder, f"{output['metadata'][NAME]}.draft")
        draft.write_text(json.dumps(output))
        draft.replace(draft.with_suffix(".json"))  # so that the server never reads half a file


def _load_jupyter_server_extension(server: Any) -> None:
    folder = TemporaryDirectory(dir=server.runtime_dir)  # private, and deleted when the server ends
    os.environ[_FOLDER] = folder.name

    def update_stills(model: dict[str, Any], **_: Any) -> None:
        if model["type"] != "notebook":
            return
        newest = {path.stem: path for path in Path(folder.name).glob("*.json")}
        for cell in model["content"]["cells"]:
            for output in cell.get("outputs", []):
                if path := newest.get(output.get("metadata", {}).get(NAME)):
                    output.update(json.loads(path.read_text()))

    server.contents_manager.register_pre_save_hook(update_stills)
