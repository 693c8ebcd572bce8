# Each target sets up what it needs in .venv first.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
# TORCH=cpu, the first time, takes torch from PyTorch's own index, without its 5 GB of GPU libraries.
TORCH_INDEX := $(if $(filter cpu,$(TORCH)),--extra-index-url https://download.pytorch.org/whl/cpu)

# A path as one word for the shell. A leading ~/ still means the home folder.
quoted = $(subst '~/,~/','$(subst ','\'',$(value $(1)))')

.PHONY: run app test test-oldest lint docs reference notebooks

# Analyses AUDIO=folder, or else a simulated recording. FLAGS go to the command.
# Without OUT=folder, each AUDIO gets a folder of its own: results, then results-NAME.
run: $(VENV)/installed
	$(BIN)/usvnet $(if $(value AUDIO),detect $(call quoted,AUDIO),demo) $(if $(value OUT),-o $(call quoted,OUT)) $(FLAGS)

# Opens the web app in a browser.
app: $(VENV)/installed
	$(BIN)/usvnet serve $(FLAGS)

# Sorted by their number of tests, the slowest files would come last, and leave a core idle.
test: $(VENV)/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# The tests, or just TESTS=paths, with every dependency at its lower bound in pyproject.toml.
test-oldest: $(OLDEST)/installed
	OMP_NUM_THREADS=1 $(OLDEST)/bin/pytest $(TESTS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Builds the manual into site/. A broken link, anchor or picture fails, and so does a page that mkdocs.yml lacks.
docs: reference
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "To read the manual, open site/index.html in a browser."

# Rewrites docs/reference from the code.
reference: $(VENV)/installed-dev
	$(BIN)/python -m manual

# Runs the notebooks, or just NOTEBOOKS=paths, and stores their outputs.
notebooks: $(VENV)/installed-dev
	$(BIN)/python -m manual.notebooks $(NOTEBOOKS)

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
	$(BIN)/pip install $(TORCH_INDEX) -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install $(TORCH_INDEX) -e ".[dev]"
	touch $@ $(VENV)/installed
