# Every target sets up .venv first. See docs/site.md.
PYTHON ?= python3
PORT ?= 8000
PINS ?= -c constraints.txt
BIN := .venv/bin
SITE := _build/site.stamp
SOURCES := _config.yml _toc.yml package-lock.json \
	$(shell find chapters isaclib benchmarks reproduction live _ext _static \
		-type f ! -name '*.pyc' ! -path '*/.*')
PYTEST := $(BIN)/python -m pytest -n $(or $(ISAC_JOBS),logical --maxprocesses 8)

# The matrices are small, so that more threads only get in each other's way.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: book serve pdf test test-lib lab bench reproduce lint student pins

book: .venv/book.stamp
	rm -f $(SITE)
	$(BIN)/jupyter-book build . -W -n --keep-going
	touch $(SITE)

# The next three read the site, so it is built unless it is newer than its sources.
serve: .venv/book.stamp $(SITE)
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory _build/html $(PORT)

pdf: .venv/pdf.stamp $(SITE)
	$(BIN)/python -m tools.pdf _build/html _build/book.pdf

test: .venv/dev.stamp $(SITE)
	$(PYTEST)

test-lib: .venv/dev.stamp
	$(PYTEST) isaclib tests --ignore tests/book

lab: .venv/book.stamp
	$(BIN)/jupyter-lab $(LAB_FLAGS) chapters

bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks

reproduce: .venv/bench.stamp
	$(BIN)/python -m reproduction

lint: .venv/dev.stamp node_modules/.package-lock.json
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	npm run lint

student: .venv/book.stamp
	$(BIN)/python -m tools.student _build/student

# Resolve the ranges in pyproject.toml afresh, in an environment of its own.
pins:
	$(PYTHON) -m venv --clear _build/pins
	_build/pins/bin/python -m pip install -e ".[dev]"
	_build/pins/bin/python -m pip freeze --exclude-editable > _build/pins/frozen.txt
	{ head -n 1 constraints.txt; cat _build/pins/frozen.txt; } > _build/pins/constraints.txt
	mv _build/pins/constraints.txt constraints.txt

$(SITE): $(SOURCES)
	$(MAKE) book

node_modules/.package-lock.json: package.json package-lock.json
	@command -v npm > /dev/null || { echo "make lint needs Node.js and npm: install them"; exit 1; }
	npm ci --ignore-scripts

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed: name one, as in make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet $(PINS) -e ".[$*]"
	touch $@
