PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PINS := config/constraints.txt

.PHONY: demo test quick test-wifi lint lock
demo: $(VENV)/.all
	$(BIN)/crowdvet demo

# Three workers suit two cores, since the tests that fly in real time mostly wait.
test: $(VENV)/.dev
	$(BIN)/pytest -n 3 --dist loadgroup

# File and wire formats, the table of peers, the checks, the build and the docs.
quick: $(VENV)/.dev
	$(BIN)/pytest -n 2 -q $(QUICK)

QUICK := $(addprefix tests/onboard/,route settings sensing/readers link/records link/test_frames.py \
	peers/test_table.py trust/test_algorithms.py host/test_keys.py host/test_preflight.py) \
	tests/ground_station/fleet/test_build.py tests/test_docs.py tests/test_lock.py

# Linux's own Wi-Fi stack, with simulated radios, in QEMU.
test-wifi: $(VENV)/.dev
	sh tests/wifi/prepare.sh build/wifi
	CROWDVET_WIFI=build/wifi $(BIN)/pytest -s --tb=short tests/wifi

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After a change to the dependencies. `make lock UV_FLAGS=--upgrade` takes the newest of each.
lock: $(VENV)/.dev
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv lock $(UV_FLAGS)
	$(BIN)/uv export --quiet --all-extras --no-emit-project --no-hashes --no-annotate --no-header \
		--output-file $(PINS)

# A marker file for each extra, so that the demo does not wait for the developers' tools.
$(VENV)/.all $(VENV)/.dev: $(VENV)/.%: pyproject.toml $(PINS)
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint $(PINS) --editable '.[$*]'
	touch $@
