"""Execute the notebooks: all, or those named. With --save, keep their new outputs."""

import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "notebooks"

names = [argument for argument in sys.argv[1:] if argument != "--save"]
for path in [FOLDER / f"{name}.ipynb" for name in names] or sorted(FOLDER.glob("*.ipynb")):
    notebook, start = nbformat.read(path, as_version=4), time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        resources = {"metadata": {"path": scratch}}
        NotebookClient(notebook, timeout=900, record_timing=False, resources=resources).execute()
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
    print(f"{path.name}: ran in {time.monotonic() - start:.0f} s")
