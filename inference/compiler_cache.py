"""PyTensor's folder of compiled code, which must be writable and may hold no file that was cut short."""

import atexit
import os
import pickletools
import re
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_STAMP = "kaburi-checked"  # as old as the last check


def _home() -> Path:
    return Path(os.path.expanduser("~"))  # noqa: PTH111


def _settings() -> str:
    """The user's own for PyTensor, those that prevail last."""
    path = Path(os.environ.get("PYTENSORRC", _home() / ".pytensorrc"))
    in_file = path.read_text(errors="replace") if os.access(path, os.R_OK) else ""
    return f"{in_file}\n{os.environ.get('PYTENSOR_FLAGS', '')}"


def ensure_a_writable_folder() -> None:
    """Fall back on a private folder that lasts as long as this process. A user's own setting stands."""
    flags, usual = os.environ.get("PYTENSOR_FLAGS", ""), _home() / ".pytensor"
    if os.name == "nt" or os.access(usual if os.access(usual, os.F_OK) else _home(), os.W_OK):
        return
    if "compiledir" in _settings():
        return
    folder = tempfile.mkdtemp(prefix="kaburi-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")


def base_folder() -> Path:
    """As PyTensor will choose it. Importing PyTensor to ask may already load a damaged library."""
    if stated := re.findall(r"(?m)(?:^|,)\s*base_compiledir\s*[=:]\s*([^,\n]+)", _settings()):
        return Path(os.path.expanduser(stated[-1].strip(" '\"")))  # noqa: PTH111
    local = os.environ.get("LOCALAPPDATA") if os.name == "nt" else None
    return Path(local) / "PyTensor" if local else _home() / ".pytensor"


def remove_damaged(base: Path) -> None:
    """A full disk or a power cut leaves files that would crash every later run. They are compiled anew.

    Only those that have changed since the last check are read.
    """
    with suppress(OSError):  # a folder that is absent, or can't be changed
        stamp, draft = base / _STAMP, base / f"{_STAMP}.{os.getpid()}"
        since = stamp.stat().st_mtime if stamp.exists() else 0
        draft.touch()
        try:
            for path in _changed(base, since):
                with suppress(FileNotFoundError):  # another process has removed it
                    if not _is_whole(path):
                        _remove(path, base)
            draft.replace(stamp)
        finally:
            draft.unlink(missing_ok=True)


def _changed(folder: Path, since: float) -> Iterator[Path]:
    for entry in list(os.scandir(folder)):
        with suppress(FileNotFoundError):
            if entry.is_dir(follow_symlinks=False):
                if entry.name.startswith(("numba", "compiledir", "tmp")) or entry.name.endswith("_ext"):
                    yield from _changed(Path(entry.path), since)
            elif entry.name.endswith((".nbi", ".nbc", ".so", "key.pkl")) and entry.stat().st_ctime >= since:
                yield Path(entry.path)


def _is_whole(path: Path) -> bool:
    with path.open("rb") as file:
        try:
            if path.suffix != ".so":
                for _ in range(2 if path.suffix == ".nbi" else 1):  # an index has its version in front
                    list(pickletools.genops(file))
                return True
            head = file.read(64)
            start, entry, entries = struct.unpack("<40xQ10xHH2x", head)
        except (ValueError, struct.error):
            return False
    # The table of sections ends a 64-bit ELF file.
    return any(head) and (
        not head.startswith(b"\x7fELF\x02\x01") or start + entry * entries <= path.stat().st_size
    )


def _remove(path: Path, base: Path) -> None:
    if path.suffix in (".nbi", ".nbc"):
        path.unlink()
        return
    from filelock import FileLock

    # PyTensor holds this lock while it writes a module. If it is held, the next run looks again.
    with FileLock(base / path.relative_to(base).parts[0] / ".lock", timeout=0):
        if not _is_whole(path):
            shutil.rmtree(path.parent)
