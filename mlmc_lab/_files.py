"""Writes a file atomically: even after a crash, it holds all of the old content or all the new."""

import os
import shutil
import uuid
from pathlib import Path


def write_atomically(path: Path, content: bytes) -> None:
    target = path.expanduser().resolve()  # write through a symbolic link, and do not replace it
    temporary = target.with_name(f"draft-{uuid.uuid4().hex}")
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:  # name the user's file, and not the temporary one
        raise type(error)(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        if temporary.exists():
            temporary.unlink()
