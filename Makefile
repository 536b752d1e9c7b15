PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark validate clean

demo: $(VENV)/.test
	$(BIN)/mne-optarray evaluate --out report.html --json scores.json --overwrite

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/against_mne.py
	$(BIN)/python benchmarks/evaluate.py $(HELMETS)
	$(BIN)/python benchmarks/dimension.py
	$(BIN)/python benchmarks/design.py $(HELMETS)
	PYTHONPATH=tests $(BIN)/python benchmarks/tuning.py --speed
	PYTHONPATH=tests $(BIN)/python benchmarks/sources.py
	$(BIN)/python benchmarks/scaling.py

validate: $(VENV)/.test
	$(BIN)/python benchmarks/papers.py
	PYTHONPATH=tests $(BIN)/python benchmarks/tuning.py $(HELMETS)

clean:
	rm -rf $(VENV) build dist *.egg-info report.html scores.json

# One stamp for each extra, written only after its install has succeeded.
$(VENV)/.test $(VENV)/.lint $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
