"""Run the Python blocks of the README and the guides: all, or the pages named. Each page is one script."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = ("README.md", "docs/pymc.md", "docs/extending.md", "docs/adding-a-model.md")

for page in sys.argv[1:] or PAGES:
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), flags=re.S | re.M)
    start = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        if subprocess.run([sys.executable, "-c", "\n".join(blocks)], cwd=scratch).returncode:
            sys.exit(f"{page}: an example failed.")
    print(f"{page}: ran in {time.monotonic() - start:.0f} s")
