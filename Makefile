# Each target sets up what it needs in .venv first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
OUT ?= $(if $(AUDIO),results,demo)

.PHONY: run app test test-oldest lint

# Analyses AUDIO=folder, or else a simulated recording. FLAGS go to the command.
run: $(VENV)/installed
	$(BIN)/usvnet $(if $(AUDIO),detect "$(AUDIO)",demo) -o "$(OUT)" $(FLAGS)

# Opens the web app in a browser.
app: $(VENV)/installed
	$(BIN)/usvnet serve $(FLAGS)

test: $(VENV)/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# The tests, or just TESTS=paths, with every dependency at its lower bound in pyproject.toml.
test-oldest: $(OLDEST)/installed
	OMP_NUM_THREADS=1 $(OLDEST)/bin/pytest $(TESTS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(OLDEST)/bin/python:
	$(PYTHON) -m venv $(OLDEST)

# Without the matlab extra, which needs a newer NumPy and SciPy than the rest does.
$(OLDEST)/installed: pyproject.toml | $(OLDEST)/bin/python
	$(OLDEST)/bin/python .ci/lower_bounds.py cluster video > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install -c $(OLDEST)/constraints.txt -e ".[cluster,notebooks,video,test]"
	touch $@

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e ".[dev]"
	touch $@ $(VENV)/installed
