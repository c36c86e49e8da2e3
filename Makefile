PYTHON ?= python3
PROFILE ?= quick
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock
FOR_TESTS := .venv/has-lab .venv/has-cluster .venv/has-test
PYTEST := $(BIN)/pytest -n 2 --dist loadfile
NBVAL := --nbval --nbval-current-env --nbval-cell-timeout 600
STUDIES := blind_test time_scale traps deep_tails predicted_tails claims three_times further_claims
BEYOND_THE_PAPER := prediction $(STUDIES) exact_zoom islands
SLOW_NOTEBOOKS := $(patsubst %,notebooks/%.ipynb,$(BEYOND_THE_PAPER) explorer flows_and_billiards \
	open_systems your_island your_system)
SLOW_FILES := $(SLOW_NOTEBOOKS) $(wildcard tests/promises/test_stored_files*.py) \
	$(wildcard tests/readers/test_*.py tests/running/test_*.py tests/workflow/test_*.py) \
	$(patsubst %,tests/compiler/test_%.py,fallback fidelity interpolators loops tables witnesses) \
	$(patsubst %,tests/methods/test_%.py,clocks emptying splitting) rtlib/methods/emptying \
	tests/systems/test_flows.py tests/systems/test_sections.py tests/test_explorer.py
export JUPYTER_PREFER_ENV_PATH := 1

.PHONY: figures paper lab docs test test-slow test-browser test-slurm bench calibration notebooks \
	examples redraw lock

figures: .venv/has-core
	$(BIN)/rtlib figures --profile $(PROFILE)

paper: .venv/has-core
	$(BIN)/rtlib figures 1 2 3 4 5 6 $(BEYOND_THE_PAPER) --profile paper

lab: .venv/has-lab
	$(BIN)/jupyter lab notebooks/introduction.ipynb --ServerApp.root_dir=. $(OPTIONS)

docs: .venv/has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir outputs/.doctrees . outputs/site
	@echo "Open outputs/site/index.html"

test: $(FOR_TESTS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(PYTEST) $(NBVAL) $(addprefix --ignore ,$(SLOW_FILES))

test-slow: $(FOR_TESTS)
	$(PYTEST) $(NBVAL) $(SLOW_FILES)
	$(PYTEST) -m slow tests

test-browser: $(FOR_TESTS) .venv/has-browser docs
	$(BIN)/pytest -m browser tests/test_browser.py

test-slurm: $(FOR_TESTS) .venv/has-slurm
	$(BIN)/pytest -m slurm tests/test_slurm.py

bench: .venv/has-cluster .venv/has-bench
	$(BIN)/python benchmarks/speed.py
	PYTHONPATH=tests/compiler $(BIN)/python benchmarks/own_maps.py
	$(BIN)/python benchmarks/cliffs.py
	PYTHONPATH=tests/compiler $(BIN)/python benchmarks/ensembles.py
	PYTHONPATH=tests $(BIN)/python benchmarks/flows.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/waits.py

calibration: .venv/has-core
	$(BIN)/python benchmarks/calibration.py

# Refresh the outputs that are committed inside the notebooks.
notebooks: $(FOR_TESTS)
	TQDM_DISABLE=1 $(BIN)/python tests/refresh_notebooks.py $(ONLY)

# Renew the outputs and the pictures that the manual shows beside its examples.
examples: $(FOR_TESTS)
	TQDM_DISABLE=1 $(BIN)/python tests/manual.py $(ONLY)

# Draw the studies' pictures again, from their committed tables.
redraw: .venv/has-core
	$(BIN)/rtlib figures $(or $(ONLY),$(STUDIES)) --profile default --output outputs/paper

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra lab --extra cluster --extra test --extra docs --universal \
		--python-version 3.11 --no-annotate --custom-compile-command 'make lock' -o requirements.lock

.venv/has-core: pyproject.toml requirements.lock
	@echo "Installing rtlib and its dependencies into .venv. This takes a minute or two, once."
	@$(PYTHON) -m venv .venv
	@$(PIP) -e .
	@touch $@

# One of the extras in pyproject.toml.
.venv/has-%: .venv/has-core
	@echo "Installing the extra [$*] into .venv."
	@$(PIP) --only-binary heyoka -e '.[$*]'
	@touch $@
