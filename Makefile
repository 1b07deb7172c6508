PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
READY = $(VENV)/.fieldplan-ready
QUIETLY = --quiet --quiet --disable-pip-version-check
LOWEST = $(VENV)/lowest
MAIN_REPORTS = simulation blocks plan design analyse select response crop_survey smith survey crop_cut
# nbval needs a notebook's cells in one worker and in order, which loadfile gives.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: environments reports test test-slow test-all lowest lint lab notebooks benchmark constraints

reports: $(READY)
	@$(BIN)/fieldplan build --out reports

test: $(READY)
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(PYTEST) -m slow

test-all: $(READY)
	$(PYTEST)

# The main reports and the readers, with each dependency at its lower bound.
lowest: $(LOWEST)/.ready
	printf '%s\n' $(MAIN_REPORTS) | xargs -P 2 -I % $(LOWEST)/bin/fieldplan run % --force --out $(LOWEST)/reports/%
	$(LOWEST)/bin/python -m pytest -q -n 2 tests/reading/test_exports.py tests/reading/test_yield_maps.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(READY)
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/python -m jupyterlab notebooks

notebooks: $(READY)
	$(BIN)/python scripts/refresh_notebooks.py
	$(BIN)/python scripts/make_reference.py

benchmark: $(READY)
	set -e; for script in benchmarks/speed_*.py; do OPENBLAS_NUM_THREADS=1 $(BIN)/python $$script; done

# The newest soupsieve refuses Debian's Python 3.11.2, so pip is left to choose one.
constraints: $(READY)
	$(BIN)/python -m pip freeze --exclude-editable --exclude soupsieve > constraints.txt

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fieldplan needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	@echo "Installing fieldplan in $(VENV). This takes a minute or two, once."
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@$(BIN)/python -m pip install $(QUIETLY) --constraint constraints.txt --editable ".[dev]"
	@touch $@

$(LOWEST)/.ready: pyproject.toml
	test -x $(LOWEST)/bin/python || $(PYTHON) -m venv $(LOWEST)
	$(PYTHON) scripts/lowest_versions.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install $(QUIETLY) --no-compile --constraint $(LOWEST)/lowest.txt --editable . odfpy pyshp xlwt hypothesis pytest-xdist
	touch $@

environments: $(READY) $(LOWEST)/.ready
