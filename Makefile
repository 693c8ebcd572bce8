# Each target sets up what it needs in .venv first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
# Not from the environment, where other projects keep a version number under this name.
TORCH :=
TORCH_INDEX ?= https://download.pytorch.org/whl/$(TORCH)

# A path as one word for the shell. A leading ~/ still means the home folder.
quoted = $(subst '~/,~/','$(subst ','\'',$(value $(1)))')

.PHONY: run app test test-oldest lint

# Analyses AUDIO=folder, or else a simulated recording. FLAGS go to the command.
# Without OUT=folder, each AUDIO gets a folder of its own: results, then results-NAME.
run: $(VENV)/installed
	$(BIN)/usvnet $(if $(value AUDIO),detect $(call quoted,AUDIO),demo) $(if $(value OUT),-o $(call quoted,OUT)) $(FLAGS)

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

# TORCH=cpu, the first time, takes torch from PyTorch's own index without its 5 GB of GPU libraries.
install-torch = $(if $(TORCH),$(BIN)/pip install torch torchaudio --index-url $(TORCH_INDEX))

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(install-torch)
	$(BIN)/pip install -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(install-torch)
	$(BIN)/pip install -e ".[dev]"
	touch $@ $(VENV)/installed
