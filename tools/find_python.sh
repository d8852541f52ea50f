#!/bin/sh
# Print the path of a Python that PyMC 6 runs on, or say that there is none.
if [ -n "${PYTHON:-}" ]; then
  set -- "$PYTHON"
else
  set -- python3.12 python3.13 python3 python "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python
fi
for candidate in "$@"; do
  if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
    exec "$candidate" -c 'import sys; print(sys.executable)'
  fi
done
echo "kaburi needs Python 3.12 or later, and none was found${PYTHON:+ at $PYTHON}." >&2
echo "Install one (with pyenv: pyenv install 3.12), or name it: make demo PYTHON=/path/to/python3.12" >&2
exit 1
