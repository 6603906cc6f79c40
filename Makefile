PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest

.PHONY: run test test-lowest lint reproduce gallery benchmark soak

run: .venv/installed
	$(BIN)/hjbpi solve configs/lorenz.yaml

test: .venv/installed-test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -m pytest --numprocesses 2 --dist loadfile

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

reproduce: .venv/installed
	$(BIN)/python -m reproduce

gallery: .venv/installed
	$(BIN)/python -m reproduce.gallery

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks

soak: .venv/installed-test
	$(BIN)/python -m soak --workers 2
	$(BIN)/python -m soak --workers 2 --trust --first 30 --count 2
	$(BIN)/python -m soak --workers 2 --invariances --count 2
	$(BIN)/python -m soak --workers 2 --accuracy 0.01 --count 2

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q hjbpi
	touch $@

# The stem names the extras, such as `test` or `lint`.
.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	$(BIN)/python -m compileall -q hjbpi
	touch $@ .venv/installed

# An environment of its own, in which each `name>=version` of pyproject.toml is exactly that version.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	grep -oE '[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/constraints.txt --editable ".[test]"
	touch $@
