# Every target sets up .venv first. See docs/site.md.
PYTHON ?= python3
PINS ?= -c constraints.txt
BIN := .venv/bin
SITE := _build/site.stamp
SOURCES := _config.yml _toc.yml \
	$(shell find chapters isaclib benchmarks _ext _static -type f ! -name '*.pyc' ! -path '*/.*')

# The matrices are small, so that more threads only get in each other's way.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: book test lab bench lint student pins

book: .venv/book.stamp
	rm -f $(SITE)
	$(BIN)/jupyter-book build . -W -n --keep-going
	touch $(SITE)

# The browser tests read the site, so it is built first unless it is newer than its sources.
test: .venv/dev.stamp $(SITE)
	$(BIN)/python -m pytest

lab: .venv/book.stamp
	$(BIN)/jupyter-lab $(LAB_FLAGS) chapters

bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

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

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed: name one, as in make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet $(PINS) -e ".[$*]"
	touch $@
