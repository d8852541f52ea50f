"""Run this checkout and the last release as a user would, each in a fresh process."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

RELEASE = "1c8e4a7"
ROOT = Path(__file__).resolve().parent.parent
_COMMAND = "import sys; from kaburi.studies.cli import main; sys.exit(main())"


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    output: str
    gigabytes: float  # the most that any one process held

    def __str__(self) -> str:
        return f"{self.wall:.0f} s ({self.cpu:.0f} of CPU)"


@dataclass(frozen=True)
class Version:
    source: Path
    cache: Path | None = None  # of compiled code; by default the user's own

    def python(self, *arguments: object) -> Cost:
        settings = {"PYTHONPATH": str(self.source / ".typing"), "PYTHONDONTWRITEBYTECODE": ""}
        if self.cache:
            settings |= {
                "PYTENSOR_FLAGS": f"base_compiledir={self.cache}",
                "NUMBA_CACHE_DIR": str(self.cache),
            }
        start = time.perf_counter()
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            command = [sys.executable, *map(str, arguments)]
            process = subprocess.Popen(command, env=os.environ | settings, stdout=output, stderr=errors)
            _, status, used = os.wait4(process.pid, 0)
            process.returncode, wall = os.waitstatus_to_exitcode(status), time.perf_counter() - start
            output.seek(0), errors.seek(0)
            if process.returncode not in (0, 3):
                raise RuntimeError(errors.read())
            return Cost(wall, used.ru_utime + used.ru_stime, output.read(), used.ru_maxrss / 1e6)

    def kaburi(self, *arguments: object) -> Cost:
        return self.python("-c", _COMMAND, *arguments)


def unpacked_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / RELEASE, filter="data")
    return folder / RELEASE


def compare(what: str, then: Cost, now: Cost, target: float) -> None:
    verdict = "met" if then.wall / now.wall >= target else "MISSED"
    print(
        f"{what}: {then} then, {now} now: {then.wall / now.wall:.1f} times as fast "
        f"({then.cpu / now.cpu:.1f} by CPU); target {target:g}: {verdict}",
        flush=True,
    )
