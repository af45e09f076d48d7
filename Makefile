# Every target installs what it needs into .venv, from the pinned lists in requirements/.
VENV := .venv
PINS := requirements/main.txt
DEV_PINS := requirements/dev.txt
BIN := $(VENV)/bin

# The environment's own Python, or else the first on the path that is supported. PYTHON= chooses another.
TELL_VERSION := 'import ensurepip, sys; v = sys.version_info[:2]; (3, 11) <= v <= (3, 13) and print("%d.%d" % v)'
version_of = $(shell $(1) -c $(TELL_VERSION) 2>/dev/null)
PYTHON ?= $(firstword $(foreach name,$(BIN)/python python3 python3.13 python3.12 python3.11 python,$(if $(call version_of,$(name)),$(name))))
PYTHON := $(PYTHON)
VERSION := $(if $(PYTHON),$(call version_of,$(PYTHON)))
MAIN := $(VENV)/main-$(VERSION).stamp
DEV := $(VENV)/dev-$(VERSION).stamp
NO_PYTHON := eacsuite needs Python 3.11, 3.12 or 3.13 with venv$(if $(PYTHON), and $(PYTHON) is not one); \
	get one with `conda create -p ~/py313 -c conda-forge python=3.13`, then add PYTHON=~/py313/bin/python

PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder
BENCHMARKS := $(filter-out __init__ common,$(basename $(notdir $(wildcard benchmarks/*.py))))
COMPILE := $(BIN)/uv pip compile --quiet --python-version 3.11 --no-header --no-annotate pyproject.toml

.PHONY: install demo test test-real test-all test-lowest lint bench generated lock

install: $(MAIN)

demo: $(MAIN)
	$(BIN)/eacsuite demo demo

test: $(DEV)
	$(PYTEST) -m "not realdata and not slow"

# One folder of tests/, as in `make test-pet`.
test-%: $(DEV)
	$(PYTEST) -m "not realdata and not slow" tests/$*

test-real: $(DEV)
	$(PYTEST) -m "realdata and not slow"

test-all: $(DEV)
	$(PYTEST)

# With every dependency at the lower bound that pyproject.toml gives it. Those have wheels for Python 3.11.
test-lowest:
	$(MAKE) test VENV=.cache/venv-lowest PINS=requirements/lowest.txt DEV_PINS=requirements/lowest.txt \
		PYTHON=$(if $(filter 3.11,$(VERSION)),$(PYTHON),python3.11)

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m scripts.circles

bench: $(DEV)
	for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name || exit 1; done

# The pages and the descriptor that are made from the code.
generated: $(DEV)
	$(BIN)/python -m scripts.generate

lock: $(DEV)
	$(BIN)/python -m pip install --quiet uv
	$(COMPILE) --universal requirements/build.in -o requirements/main.txt
	$(COMPILE) --universal --extra dev -c requirements/main.txt -o requirements/dev.txt
	$(COMPILE) --resolution lowest-direct --no-deps | $(COMPILE) --extra dev -c - -o requirements/lowest.txt

$(MAIN): pyproject.toml $(PINS)
	$(if $(VERSION),,$(error $(NO_PYTHON)))
	$(if $(filter $(VERSION),$(call version_of,$(BIN)/python)),,$(PYTHON) -m venv --clear $(VENV))
	$(BIN)/python -m pip install --quiet --no-deps -r $(PINS)
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation -e .
	$(BIN)/python -m compileall -q bids_app
	touch $@

$(DEV): $(MAIN) $(DEV_PINS)
	$(BIN)/python -m pip install --quiet --no-deps -r $(DEV_PINS)
	touch $@
