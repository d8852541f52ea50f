"""Files that are either whole or as they were."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from kaburi.inference.errors import InputError


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"can't write in {folder}: {error.strerror or error}. Free some space, close the files in other "
        "programs, or choose another folder. Earlier results there are whole."
    )


def check_writable(folder: Path) -> None:
    """Find out before a long run, not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from None


def write_together(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Replace the named files only once all of them are on disk in full."""
    drafts = {name: folder / f".{name}.{os.getpid()}.part" for name in contents}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, draft in drafts.items():
            with draft.open("wb") as file:
                file.write(contents[name])
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            draft.replace(folder / name)
    except OSError as error:
        raise _unwritable(folder, error) from None
    finally:
        for name in contents:  # also those that a killed run left behind
            for draft in folder.glob(f".{name}.*.part"):
                with suppress(OSError):
                    draft.unlink()
