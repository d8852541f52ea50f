# PYTHON=/path/to/python3.12 chooses the interpreter; otherwise one is looked for.
BIN := .venv/bin
# One thread for each test process: two of them fill two cores.
ONE_THREAD := KABURI_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test lint notebooks package validate benchmarks docs

demo: .venv/.product
	rm -rf out/demo
	$(BIN)/kaburi new chloride out/demo
	$(BIN)/kaburi run out/demo/study.toml --out out/demo

test: .venv/.dev
	$(ONE_THREAD) $(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python tools/generate_docs.py --check

notebooks: .venv/.dev
	$(BIN)/python tools/run_notebooks.py
	$(BIN)/python tools/run_examples.py

package: .venv/.dev
	bash tools/check_package.sh

validate: .venv/.dev
	$(ONE_THREAD) $(BIN)/pytest -q -n 2 --dist loadfile -m validate -rP
	$(ONE_THREAD) bash tools/check_floors.sh

benchmarks: .venv/.benchmarks
	@set -e; for script in $$(grep -l __main__ benchmarks/*.py); do echo "== $$script"; $(BIN)/python $$script; done

docs: .venv/.docs
	$(BIN)/python tools/generate_docs.py
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	@python=$$(PYTHON="$(PYTHON)" sh tools/find_python.sh) && echo "Making .venv with $$python" && "$$python" -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e ".[portfolio]"
	@touch $@

.venv/.dev .venv/.docs .venv/.benchmarks: .venv/.%: .venv/.product
	$(BIN)/pip install -q -c constraints.txt -e ".[$*]"
	@touch $@
