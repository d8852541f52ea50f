"""The versions of kaburi and of the libraries that its numbers depend on."""

from functools import cache
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

_LIBRARIES = ("kaburi", "pymc", "pytensor", "nutpie", "arviz", "numpy", "scipy", "xarray")


@cache
def library_versions() -> dict[str, str]:
    """kaburi's own ends in a digest of its source, so that it changes whenever the code does."""
    digest = sha256()
    for package in ("inference", "models", "reports", "studies"):
        root = Path(str(files(f"kaburi.{package}")))
        for path in sorted(root.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    versions = {name: version(name) for name in _LIBRARIES}
    return versions | {"kaburi": f"{versions['kaburi']}+{digest.hexdigest()[:10]}"}
