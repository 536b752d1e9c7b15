PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark clean

demo: $(VENV)/.test
	$(BIN)/mne-optarray evaluate --out report.html --json scores.json --overwrite

test: $(VENV)/.test
	$(BIN)/python -m pytest

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.test
	$(BIN)/python benchmarks/papers.py
	$(BIN)/python benchmarks/against_mne.py
	$(BIN)/python benchmarks/evaluate.py $(HELMETS)
	$(BIN)/python benchmarks/dimension.py
	PYTHONPATH=tests $(BIN)/python benchmarks/tuning.py $(HELMETS)
	$(BIN)/python benchmarks/design.py $(HELMETS)

clean:
	rm -rf $(VENV) build dist *.egg-info report.html scores.json

# One stamp for each extra, written only after its install has succeeded.
$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
