# Every target sets up .venv by itself. It needs only Python 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
# Options for the command, as in: make run ARGS="two-targets --seed 7"
ARGS ?=

.PHONY: run test test-all lowest lint fuzz soak random-cells bench-traces picture

run: .venv/has-run
	$(BIN)/slotbid run $(ARGS)

# Many tests wait for a daemon, so three workers keep two cores busy.
test: .venv/has-test
	$(BIN)/pytest -n 3 --dist loadgroup -m "not long" $(ARGS)

# The tests above, and then those that take long or need root.
test-all: test
	$(BIN)/pytest -n 3 --dist loadgroup -m long $(ARGS)

# A short cell, the dashboard and each reader, with every dependency at its lowest declared version.
lowest: .venv/has-run
	$(PYTHON) -m venv .venv/lowest
	.venv/lowest/bin/pip install --quiet --disable-pip-version-check --no-compile --editable . \
	    $$($(PYTHON) tests/lowest.py) hypothesis pyte pytest pytest-asyncio pytest-timeout pytest-xdist
	.venv/lowest/bin/pytest -q -n 3 --dist loadgroup tests/deploy/scenario/test_trace*.py \
	    tests/end_to_end/test_short_cell.py tests/deploy/dashboard tests/end_to_end/test_dashboard.py

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# atheris leaks the result of each comparison of arrays, so the first fuzzer restarts every minute.
fuzz: .venv/has-fuzz .venv/has-test
	mkdir -p .venv/fuzz-corpus
	for minute in 1 2 3 4; do $(BIN)/python -m tests.fuzz .venv/fuzz-corpus \
	    -max_total_time=60 -max_len=200 -timeout=30 $(ARGS) || exit; done
	$(BIN)/python -m tests.fuzz_traces -max_total_time=600 -max_len=1000 -timeout=10 $(ARGS)

soak: .venv/has-test
	$(BIN)/python -m tests.soak 1000

random-cells: .venv/has-test
	$(BIN)/python -m tests.random_cells $(ARGS)

bench-traces: .venv/has-test
	$(BIN)/python -m tests.bench_traces $(ARGS)

picture: .venv/has-run
	$(BIN)/python docs/figures/dashboard.py

.venv/has-run: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	    { echo "slotbid needs Python 3.11 or newer; name one, as in: make PYTHON=python3.12"; exit 2; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q protocol basestation ue deploy slotbid
	@touch $@

.venv/has-test .venv/has-lint .venv/has-fuzz: .venv/has-%: .venv/has-run
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
