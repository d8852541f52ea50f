#!/usr/bin/env bash
# Install the committed tree away from the checkout, from a wheel and from a git URL, and use it.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

git clone -q "$root" source
"$root/.venv/bin/python" -m build --wheel --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
rm -rf source
"$root/.venv/bin/python" -m venv venv

venv/bin/pip install -q -c "$root/constraints.txt" dist/*.whl
for model in $(venv/bin/python -c 'from kaburi.models import MODELS; print(*MODELS)'); do
  venv/bin/kaburi new "$model" "$model"
  venv/bin/kaburi run "$model/study.toml" --out "$model/out"
done

venv/bin/pip uninstall -q -y kaburi
venv/bin/pip install -q -c "$root/constraints.txt" "git+file://$root"
venv/bin/kaburi new chloride again
venv/bin/kaburi run again/study.toml --out again/out >/dev/null
cmp chloride/out/summary.json again/out/summary.json
echo "The wheel and the git install both work."
