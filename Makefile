PYTHON ?= python3
VENV ?= .venv
# Further extras for every target, as in `make demo EXTRAS=cuda12`.
EXTRAS ?=
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/pip install --quiet
INSTALLED := $(VENV)/.installed$(EXTRAS:%=-%)
OUT := results/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test test-slow test-ci test-long lint docs

# A fit that misses its target exits with 3. The summary then says so, and exits with 3 itself.
demo: $(INSTALLED)  ## IFA statistics, a fit, and their figures
	$(BIN)/jaxripple ifa --trials 100 --out $(OUT)/ifa
	$(BIN)/jaxripple fit fitting/ripple.toml --out $(OUT)/fit || [ $$? -eq 3 ]
	@$(BIN)/python docs/tools/demo_summary.py $(OUT)

test: $(VENV)/.extra-test
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -m "not slow"

test-slow: $(VENV)/.extra-test  ## full-size comparisons, whole fits and the manual
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -m "slow and not long"

test-ci: $(VENV)/.extra-test  ## both of those at once, so that they share what JAX has traced
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -m "not long"

test-long: $(VENV)/.extra-test  ## what CI leaves out: long validations, and most scripts
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal -m long

lint: $(VENV)/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.extra-docs  ## the manual as a site; fails on a broken link
	PYTHONPATH=docs/tools $(BIN)/zensical build --strict --clean
	@echo "Open site/index.html"

$(VENV)/.extra-%: pyproject.toml | $(INSTALLED)
	$(if $(findstring $*,$(EXTRAS)),,$(INSTALL) --editable '.[$*]')
	@touch $@

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.$(EXTRAS:%=[%])'
	@touch $@
