# Each target installs what it needs into .venv. Paths are relative, so the folder may have any name.
PYTHON ?= python3
PORT ?= 8000
RUN := .venv/bin/python -m
PYTEST := $(RUN) pytest --quiet --numprocesses 2
CHAPTERS := $(sort $(wildcard book/*.ipynb))
# A few tests of every folder, with no long simulation and no browser.
QUICK := tests/test_layout.py tests/display tests/site/test_notebooks.py \
  $(addprefix tests/estimators/test_,formulas.py sums.py quasi_points.py) tests/sde/test_cube.py \
  $(addprefix tests/applications/test_,nested.py greeks.py) tests/papers/test_claims.py \
  $(addprefix tests/course/test_,cells.py marking.py handout.py chapters_01_05.py)
# Two processes share the cores, and BLAS threads that spin for work would slow both.
export OPENBLAS_NUM_THREADS ?= 1
# The tests start Python some hundreds of times, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: lab book serve pdf check test lint eslint bench refresh preview clean
.NOTPARALLEL:

# The chapters are copied to mlmc-book the first time, so that playing changes no tracked file.
lab: .venv/.has-lab
	$(RUN) mlmc_lab lab -- $(LAB_FLAGS)

book: .venv/.has-book
	.venv/bin/jupyter-book build . --warningiserror --keep-going

serve: book
	.venv/bin/python book/_tools/serve.py --port $(PORT)

pdf: .venv/.has-pdf book
	.venv/bin/python book/_tools/pdf.py

check: lint
	$(PYTEST) --dist worksteal -k "not nbval and not refresh" $(QUICK)

# nbval draws every frame, so that the book is built from its outputs. tests/site reads the built book.
test: .venv/.has-all lint
	MLMC_LAB_STATIC=1 $(PYTEST) --dist loadfile --no-loadscope-reorder --nbval --nbval-current-env $(CHAPTERS)
	$(MAKE) book
	$(PYTEST) --dist worksteal

lint: .venv/.has-test .venv/.has-book
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	.venv/bin/python book/_tools/lint.py
	$(RUN) mypy
	@if command -v npm >/dev/null; then $(MAKE) --no-print-directory eslint; \
	else echo "There is no npm, so the JavaScript was not linted."; fi

eslint: .venv/eslint/eslint.config.mjs
	.venv/eslint/node_modules/.bin/eslint --config $< book/_tools/site/static

bench: .venv/.has-bench
	$(RUN) benchmarks

refresh: .venv/.has-book
	.venv/bin/python book/_tools/refresh.py $(if $(CHAPTER),"$(CHAPTER)")

preview: .venv/.has-book .venv/.has-test
	.venv/bin/python book/_tools/preview.py "$(CHAPTER)" --shots

clean:
	rm -rf _build build .hypothesis .mypy_cache .pytest_cache .ruff_cache

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	  echo "MLMC Lab needs Python 3.11 or later, and '$(PYTHON)' is older or missing."; \
	  echo "Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/eslint/eslint.config.mjs: book/_tools/eslint.config.mjs
	npm install --silent --no-audit --no-fund --prefix $(@D) eslint@9 @eslint/js@9 globals@16
	cp $< $@

# One resolution is a minute quicker than five, and most of these modules are never imported.
.venv/.has-all: pyproject.toml | .venv/bin/pip
	$(RUN) pip install --disable-pip-version-check --no-compile --editable ".[lab,book,pdf,dask,bench,test]"
	@touch $@ $(addprefix .venv/.has-,lab book pdf dask bench test)

.venv/.has-%: pyproject.toml | .venv/bin/pip
	$(RUN) pip install --disable-pip-version-check --editable ".[$*]"
	@touch $@
