#!/usr/bin/env bash
# Install the oldest versions that pyproject.toml allows, and run tests on them: all, or those named.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

git clone -q . "$work/source"
"${PYTHON:-.venv/bin/python}" -m venv "$work/venv"
cd "$work/source"
sed -nE 's/.*"([a-z0-9-]+)>=([0-9.]+)[,"].*/\1==\2/p' pyproject.toml | grep -v setuptools >"$work/floors.txt"
"$work/venv/bin/pip" install -q --no-compile -c "$work/floors.txt" ".[portfolio]" \
  pytest pytest-xdist hypothesis openpyxl import-linter structuralcodes
"$work/venv/bin/pytest" -q -n 2 --dist loadfile "$@"
echo "The oldest versions allowed work."
