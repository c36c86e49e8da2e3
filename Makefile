PYTHON ?= python3
PROFILE ?= quick
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
export JUPYTER_PREFER_ENV_PATH := 1

.PHONY: figures paper lab test test-browser bench calibration notebooks lock

figures: .venv/ready
	$(BIN)/rtlib figures --profile $(PROFILE)

paper: .venv/ready
	$(BIN)/rtlib figures 1 2 3 4 5 6 deep_tails exact_zoom islands claims --profile paper

lab: .venv/ready
	$(BIN)/jupyter lab notebooks/introduction.ipynb --ServerApp.root_dir=.

test: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile --nbval --nbval-current-env --nbval-cell-timeout 600

test-browser: .venv/ready
	$(PIP) --constraint requirements.lock -e '.[browser]'
	$(BIN)/pytest -m browser tests/test_browser.py

bench: .venv/ready
	$(PIP) --constraint requirements.lock -e '.[bench]'
	$(BIN)/python benchmarks/speed.py
	PYTHONPATH=tests/compiler $(BIN)/python benchmarks/own_maps.py
	PYTHONPATH=tests/compiler $(BIN)/python benchmarks/ensembles.py
	$(BIN)/python benchmarks/scaling.py

calibration: .venv/ready
	$(BIN)/python benchmarks/calibration.py

# Refresh the outputs that are committed inside the notebooks.
notebooks: .venv/ready
	TQDM_DISABLE=1 $(BIN)/python tests/refresh_notebooks.py $(ONLY)

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra lab --extra cluster --extra test --universal \
		--python-version 3.11 --no-annotate --custom-compile-command 'make lock' -o requirements.lock

.venv/ready: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(PIP) --requirement requirements.lock
	$(PIP) --no-deps -e .
	touch $@
