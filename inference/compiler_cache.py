"""PyTensor cannot compile without a folder to write in, which a read-only home does not give it."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def ensure_a_writable_folder() -> None:
    """Fall back on a private folder that lasts as long as this process. A user's own setting stands."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), Path(os.path.expanduser("~"))  # noqa: PTH111
    usual, settings = home / ".pytensor", Path(os.environ.get("PYTENSORRC", home / ".pytensorrc"))
    if os.name == "nt" or os.access(usual if os.access(usual, os.F_OK) else home, os.W_OK):
        return
    if "compiledir" in flags or (os.access(settings, os.R_OK) and "compiledir" in settings.read_text()):
        return
    folder = tempfile.mkdtemp(prefix="kaburi-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
