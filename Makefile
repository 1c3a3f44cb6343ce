# The first interpreter that is new enough. Choose another with `make PYTHON=...`.
PYTHON ?= $(shell for name in python3 python3.11 python3.12 python3.13 python3.14; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$name && break; done)
BIN := .venv/bin
PIP_INSTALL := pip install --quiet --disable-pip-version-check --constraint constraints.txt
INSTALL := $(BIN)/$(PIP_INSTALL)
# Some tests wait on the clock, so there is a worker more than a small machine has cores.
PYTEST := $(BIN)/pytest -n 3 --dist worksteal

.PHONY: fly test setup lint released sweep campaign guards sitl ros bench bench-daemon bench-fleet bench-photographs fuzz wheel-check

fly: setup
	@$(BIN)/flightd run flightd.toml

test: setup
	$(PYTEST)

setup: .venv/.ready

.venv/.ready: pyproject.toml constraints.txt
	@test -n "$(PYTHON)" || { echo "flightd needs Python 3.11 or later; name one with make PYTHON=..." >&2; exit 2; }
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[dev]'
	@$(INSTALL) --only-binary jsbsim jsbsim \
		|| echo "JSBSim cannot be installed here. All but the fixed-wing simulator will work." >&2
	@$(BIN)/python -m compileall -q flightd drivers vision control estimation
	@$(BIN)/flightd warm-up
	@touch $@

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every name, flag and config key of each release must still hold.
released: setup
	set -e; for names in ../shared/released/*.txt; do $(BIN)/python ../shared/released/surface.py $$names; done

sweep: setup
	$(PYTEST) -m sweep -rP

campaign: setup
	$(PYTEST) -m sweep -rP tests/flights/test_campaign.py

guards: setup
	$(PYTEST) -m 'sweep or not sweep' -v tests/flightd/supervisor/test_invariants.py

# SITL listens on every interface, so it gets a network namespace with only loopback.
sitl: setup
	@test -n "$(ARDUPILOT_SITL)$(PX4_SITL)" || { echo "Set ARDUPILOT_SITL to a folder that holds arducopter, arduplane and plane.parm, or PX4_SITL to a build of PX4" >&2; exit 2; }
	unshare --net --map-root-user sh -c 'ip link set lo up && $(PYTEST) -m sitl -rP'

# ROS gets an environment of its own and, since DDS calls out by multicast, a network with only loopback.
ros: build/ros/.ready
	unshare --net --map-root-user sh -c 'ip link set lo up && build/ros/bin/pytest -m ros tests/ros'

build/ros/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv build/ros
	build/ros/bin/$(PIP_INSTALL) --editable '.[fleet,jazzy]' hypothesis pytest
	@touch $@

bench: setup
	@$(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks

bench-daemon: setup
	$(BIN)/python -m benchmarks.daemon

bench-fleet: setup
	test -d build/survey-fleet || $(BIN)/flightd sim survey-fleet --out build/survey-fleet
	unshare --net --map-root-user sh -c 'ip link set lo up && $(BIN)/python -m benchmarks.fleet build/survey-fleet'

# It writes 3 GB of made-up photographs, and takes half an hour.
bench-photographs: setup
	$(BIN)/python -m benchmarks.photographs 1000

# Five minutes on one parser, such as: make fuzz TARGET="wire mavlink"
fuzz: setup
	@$(INSTALL) --editable '.[fuzz]'
	$(BIN)/python -m fuzz.$(TARGET)

# Installs the wheel into a new environment, and flies from outside the checkout.
wheel-check: setup
	set -e; work=$$(mktemp -d); trap 'rm -rf $$work' EXIT; \
	$(BIN)/pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir $$work .; \
	$(PYTHON) -m venv $$work/env; \
	$$work/env/bin/$(PIP_INSTALL) $$work/*.whl; \
	cd $$work && env/bin/flightd sim survey 2>log || { cat log; exit 1; }
