# Every target sets up .venv by itself. It needs only Python 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
# Options for the command, as in: make run ARGS="two-targets --seed 7"
ARGS ?=

.PHONY: run test lint fuzz picture

run: .venv/has-run
	$(BIN)/slotbid run $(ARGS)

test: .venv/has-test
	$(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

fuzz: .venv/has-fuzz
	$(BIN)/python -m tests.fuzz -max_total_time=240 -max_len=200 -timeout=30 $(ARGS)

picture: .venv/has-run
	$(BIN)/python docs/figures/dashboard.py

.venv/has-run: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	    { echo "slotbid needs Python 3.11 or newer; name one, as in: make PYTHON=python3.12"; exit 2; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q protocol basestation ue deploy
	@touch $@

.venv/has-test .venv/has-lint .venv/has-fuzz: .venv/has-%: .venv/has-run
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
