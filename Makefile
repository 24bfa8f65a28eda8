# Needs only Python 3.10 or later, and make. Everything is installed in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo paper test test-slow lint reference clean

demo: .venv/installed
	@$(BIN)/python examples/demo.py

# pandas is only for writing the made-up register. The PDF needs TeX, and the rest does not.
paper: .venv/installed
	@$(BIN)/python -m pip install --quiet pandas
	@mkdir -p paper
	$(BIN)/python examples/register.py paper/register.dta
	$(BIN)/python examples/paper.py paper/register.dta paper
	@if command -v pdflatex >/dev/null; then \
		cd paper && pdflatex -halt-on-error -interaction=batchmode paper >/dev/null; fi
	@echo "The tables and figures are in paper/."

# Each file's tests share fits and servers, so a file stays with one process.
test: .venv/installed-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

test-slow: .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m slow

# mypy reads the unpacked wheel, where sql/ and udfs/ stand inside the package as they are imported.
lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build dist
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .
	$(BIN)/python -m zipfile --extract dist/*.whl build/unpacked
	cd build/unpacked && ../../$(BIN)/mypy --config-file ../../pyproject.toml --package twoway_sql

reference: .venv/installed
	$(BIN)/python docs/make_reference.py

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@ .venv/installed
