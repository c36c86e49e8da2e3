PYTHON ?= python3
PROFILE ?= quick
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/pytest -n 2 --dist loadfile
NBVAL := --nbval --nbval-current-env --nbval-cell-timeout 600
SLOW_NOTEBOOKS := $(patsubst %,notebooks/%.ipynb,claims deep_tails exact_zoom figure1 figure2 \
	figure3 figure4 figure5 figure6 flows_and_billiards islands open_systems time_scale traps your_system)
SLOW_FILES := $(SLOW_NOTEBOOKS) $(wildcard tests/promises/test_stored_files*.py) \
	$(wildcard tests/readers/test_*.py tests/running/test_*.py tests/workflow/test_*.py) \
	tests/compiler/test_fallback.py tests/methods/test_clocks.py tests/methods/test_splitting.py \
	tests/systems/test_flows.py
BEYOND_THE_PAPER := time_scale traps deep_tails claims exact_zoom islands
export JUPYTER_PREFER_ENV_PATH := 1

.PHONY: figures paper lab docs test test-slow test-browser test-slurm bench calibration notebooks lock

figures: .venv/ready
	$(BIN)/rtlib figures --profile $(PROFILE)

paper: .venv/ready
	$(BIN)/rtlib figures 1 2 3 4 5 6 $(BEYOND_THE_PAPER) --profile paper

lab: .venv/ready
	$(BIN)/jupyter lab notebooks/introduction.ipynb --ServerApp.root_dir=. $(OPTIONS)

docs: .venv/ready
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir outputs/.doctrees . outputs/site
	@echo "Open outputs/site/index.html"

test: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(PYTEST) $(NBVAL) $(addprefix --ignore ,$(SLOW_FILES))

test-slow: .venv/ready
	$(PYTEST) $(NBVAL) $(SLOW_FILES)
	$(PYTEST) -m slow tests

test-browser: .venv/ready
	$(PIP) --constraint requirements.lock -e '.[browser]'
	$(BIN)/pytest -m browser tests/test_browser.py

test-slurm: .venv/ready
	$(PIP) --constraint requirements.lock -e '.[slurm]'
	$(BIN)/pytest -m slurm tests/test_slurm.py

bench: .venv/ready
	$(PIP) --constraint requirements.lock --only-binary heyoka -e '.[bench]'
	$(BIN)/python benchmarks/speed.py
	PYTHONPATH=tests/compiler $(BIN)/python benchmarks/own_maps.py
	PYTHONPATH=tests/compiler $(BIN)/python benchmarks/ensembles.py
	PYTHONPATH=tests $(BIN)/python benchmarks/flows.py
	$(BIN)/python benchmarks/scaling.py

calibration: .venv/ready
	$(BIN)/python benchmarks/calibration.py

# Refresh the outputs that are committed inside the notebooks.
notebooks: .venv/ready
	TQDM_DISABLE=1 $(BIN)/python tests/refresh_notebooks.py $(ONLY)

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra lab --extra cluster --extra test --extra docs --universal \
		--python-version 3.11 --no-annotate --custom-compile-command 'make lock' -o requirements.lock

.venv/ready: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(PIP) --requirement requirements.lock
	$(PIP) --no-deps -e .
	touch $@
