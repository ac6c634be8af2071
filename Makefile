PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= test,lint
BIN := $(VENV)/bin
OUT := results/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test test-slow lint

demo: $(VENV)/.installed  ## IFA statistics, a fit, and their figures
	$(BIN)/jaxripple ifa --trials 100 --out $(OUT)/ifa
	$(BIN)/jaxripple fit fitting/sparse_firing.toml --out $(OUT)/fit
	@echo "Figures and data are in $(OUT)"

test: $(VENV)/.installed
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile -m "not slow"

test-slow: $(VENV)/.installed  ## full-size comparisons, whole fits, the manual and the experiments
	$(BIN)/pytest -n auto --maxprocesses 8 -m slow

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[$(EXTRAS)]'
	touch $@
