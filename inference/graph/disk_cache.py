"""Programs kept on disk, since deriving a log density takes ten times as long as reading it back.

A file holds a program with its key, and serves only an equal key under the same versions of all the code.
A graph with any class or function of the user's own is never kept, as that code may change between runs.
"""

import io
import os
import pickle
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from pytensor import config
from pytensor.graph.utils import Scratchpad

from kaburi.inference.graph import quantiles
from kaburi.inference.graph.ops import Pointwise
from kaburi.inference.versions import library_versions

MOST_FILES, _LARGEST = 2000, 4 * 2**20  # bytes of one, before compression to about a tenth
_LIBRARIES = {
    "kaburi",
    "pymc",
    "pytensor",
    "numpy",
    "scipy",
    "builtins",
    "collections",
    "copyreg",
    "functools",
}
# Most of these have no name of their own by which pickle could find them.
_QUANTILES = {
    getattr(op, part): (name, part)
    for name, op in vars(quantiles).items()
    for part in ("function", "slope")
    if isinstance(op, Pointwise)
}


def _quantile(name: str, part: str) -> Callable:
    return getattr(getattr(quantiles, name), part)


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, FunctionType | np.ufunc) and item in _QUANTILES:
            return _quantile, _QUANTILES[item]
        if isinstance(item, Scratchpad):  # notes on a variable, of which a program needs none
            return Scratchpad, ()
        if isinstance(item, type) and "made_by" in vars(item):  # a function and its arguments
            return vars(item)["made_by"]
        if isinstance(item, type | FunctionType) and item.__module__.partition(".")[0] not in _LIBRARIES:
            raise pickle.PicklingError(f"{item} is the user's own")
        return NotImplemented


def folder() -> Path:
    return Path(config.base_compiledir) / "kaburi-programs"


def _path(key: Hashable) -> Path:
    text = repr((key, library_versions(), config.floatX, config.cast_policy))
    return folder() / blake2b(text.encode(), digest_size=16).hexdigest()


def read(key: Hashable) -> Any:
    """None if no sound file was kept for it."""
    with suppress(Exception):
        found, program = pickle.loads(stored(_path(key)))
        if found == key:
            return program
    return None


def write(key: Hashable, program: Any) -> None:
    """If it can be pickled, and is not too large."""
    with suppress(Exception):
        _Pickler(content := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump((key, program))
        if content.tell() <= _LARGEST:
            store(_path(key), content.getvalue())


def stored(path: Path) -> bytes:
    """Empty if nothing was kept, or if the file is damaged, which its checksum shows."""
    try:
        return zlib.decompress(path.read_bytes())
    except (OSError, zlib.error):
        return b""


def store(path: Path, content: bytes) -> None:
    """Whole or not at all, as other processes may be reading. The folder's oldest files make way."""
    with suppress(OSError):  # it is then made again the next time
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        (draft := path.with_suffix(f".{os.getpid()}")).write_bytes(zlib.compress(content, 1))
        draft.replace(path)
        if len(kept := list(os.scandir(path.parent))) > MOST_FILES:
            for entry in sorted(kept, key=lambda entry: entry.stat().st_mtime)[: MOST_FILES // 2]:
                Path(entry.path).unlink()
