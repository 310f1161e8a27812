# Needs Python 3.11 or later. Choose another with: make PYTHON=python3.13 VENV=.venv313 test
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo quick test lint docs manual notebooks

demo: $(VENV)/.base
	$(BIN)/lrrbayes run models/demo.toml --out out/demo --overwrite

PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

# The tests that are not marked slow.
quick: $(VENV)/.test
	$(PYTEST) -m 'not slow and not manual'

test: $(VENV)/.test
	$(PYTEST)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual as a site, in out/site. A broken link, equation or docstring fails the build.
docs: $(VENV)/.docs
	NO_MKDOCS_2_WARNING=1 PATH="$(abspath $(BIN)):$$PATH" mkdocs build

# The notebooks, the docs' examples, the study files and installed copies, at reduced size.
# To run a part: make manual ONLY=notebook
manual: $(VENV)/.manual
	$(BIN)/python -m pytest -n 2 -m manual -k '$(ONLY)'

# Runs the notebooks at full size, and stores their output.
notebooks: $(VENV)/.manual
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("lrrbayes needs Python 3.11 or later; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

EXTRAS_test := [test]
EXTRAS_lint := [test,lint]
EXTRAS_docs := [docs]
EXTRAS_manual := [test,notebooks,lint]

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(EXTRAS_$*)'
	@touch $@
