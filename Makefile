PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint benchmarks

run: .venv/installed
	$(BIN)/gridhedge solve --method ph --ranks 2 --out out/senegal --overwrite

test: .venv/installed
	$(BIN)/python -m pytest -m "not long" --numprocesses 2 --dist loadfile

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Measures docs/benchmarks.md and draws the README's picture. ONLY names some files of runs/.
benchmarks: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[peers,pypsa]'
	$(BIN)/python docs/measure/run.py $(if $(PROBLEMS),--problems "$(PROBLEMS)") $(ONLY)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@
