PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Otherwise each process would compile MNE and SciPy anew, and a timing would count that.
unexport PYTHONDONTWRITEBYTECODE

# The benchmarks import the trials.
benchmark accuracy: export PYTHONPATH := $(CURDIR)

FORMS ?= wheel sdist git
REAL := $(if $(MNE_OPTARRAY_TEST_DATA),--data $(MNE_OPTARRAY_TEST_DATA))
PYTEST := -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-minimum lint doc check-install benchmark accuracy validate
.PHONY: install clean clean-doc

demo: $(VENV)/.test
	$(BIN)/mne-optarray evaluate --out report.html --json scores.json --overwrite

# glibc then keeps freed arrays for the next test, and need not fetch their pages again.
test: export MALLOC_MMAP_THRESHOLD_ := 33554432
test: export MALLOC_TRIM_THRESHOLD_ := 268435456
test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST)

test-minimum:
	$(PYTHON) -m venv --clear build/minimum
	$(PYTHON) tools/minimum_versions.py > build/minimum/pins.txt
	build/minimum/bin/python -m pip install --quiet -c build/minimum/pins.txt -e ".[test]"
	OPENBLAS_NUM_THREADS=1 build/minimum/bin/python $(PYTEST)

doc: $(VENV)/.doc
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m sphinx -M html doc doc/_build -W --quiet

check-install: $(VENV)/.package
	$(BIN)/python tools/check_install.py $(FORMS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/against_mne.py
	$(BIN)/python benchmarks/evaluate.py $(HELMETS)
	$(BIN)/python benchmarks/dimension.py
	$(BIN)/python benchmarks/point_spread.py
	$(BIN)/python benchmarks/design.py $(HELMETS)
	$(BIN)/python benchmarks/slots.py $(HELMETS)
	$(BIN)/python benchmarks/localization.py --fits 0
	$(BIN)/python benchmarks/tuning.py
	$(BIN)/python benchmarks/quality.py --speed
	$(BIN)/python benchmarks/clean.py 10 0.167 60
	$(BIN)/python benchmarks/clean.py 10 --moving
	$(BIN)/python benchmarks/moving.py --speed
	$(BIN)/python benchmarks/study.py
	$(BIN)/python benchmarks/sources.py
	$(BIN)/python benchmarks/scaling.py

validate: doc accuracy

accuracy: $(VENV)/.test $(VENV)/.benchmark
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m accuracy
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/harm.py $(REAL)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/bound.py
	$(BIN)/python benchmarks/responses.py
	$(BIN)/python benchmarks/moving.py
	$(BIN)/python benchmarks/moving.py --fits
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/advice.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/advice.py --goal sensor
	$(BIN)/python benchmarks/dipole_fits.py $(REAL)
	$(BIN)/python benchmarks/quality.py $(REAL)
	$(BIN)/python benchmarks/localization.py
	$(BIN)/python benchmarks/rooms.py
	$(BIN)/python benchmarks/scans.py
	$(BIN)/python benchmarks/design_limit.py

clean-doc:
	rm -rf doc/_build doc/auto_* doc/generated doc/sg_execution_times.rst

clean: clean-doc
	rm -rf $(VENV) build dist *.egg-info report.html scores.json

# All that the checks need, in one call of pip.
install:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[test,lint,doc,package]"
	touch $(addprefix $(VENV)/.,test lint doc package)

# One stamp for each extra, written only after its install has succeeded.
$(addprefix $(VENV)/.,test lint doc package benchmark): $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
