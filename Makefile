# Every target sets up what it needs in .venv. See docs/development.md.

SUPPORTED := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11; do \
	$$p -c '$(SUPPORTED)' 2>/dev/null && echo $$p && break; done)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
RUNTIME := .venv/runtime.installed
DEV := .venv/dev.installed
CHAOS_RUNS ?= 6

.PHONY: help demo quick test lint kafka up chaos bench schemas dashboards constraints

help:
	@sed -n 's/^\([a-z]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "make %-12s %s\n", $$1, $$2}'

demo: $(RUNTIME) ## Simulate a trading day, judge it, and say where to look
	@$(BIN)/cleancross demo $(ARGS)

quick: $(DEV) ## Run the tests that need no server, on every core
	$(BIN)/python -m pytest -n auto --dist worksteal -m "not slow" $(ARGS)

test: $(DEV) ## Run all the tests (ARGS go to pytest)
	$(BIN)/python -m pytest $(ARGS)

lint: $(DEV) ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/mypy --strict --explicit-package-bases dashboards
	$(BIN)/lint-imports

kafka: $(DEV) ## Start a throw-away broker on loopback and print its address (PORT to choose one)
	@$(BIN)/python -m tests.support.services $(if $(PORT),--port $(PORT))

up: .env ## Start Kafka, ClickHouse, the pipeline, the console and Grafana in Docker
	docker compose up --build --detach --wait
	@echo "Console: http://127.0.0.1:8470 as analyst. Grafana: http://127.0.0.1:3000 as admin."
	@echo "The passwords are in .env. Kafka is at 127.0.0.1:9092."

chaos: $(DEV) ## Inject random combinations of faults: 60 for each of CHAOS_RUNS seeds
	CHAOS_RUNS=$(CHAOS_RUNS) $(BIN)/python -m pytest tests/chaos/test_combinations.py $(ARGS)

bench: $(DEV) ## Run the benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

schemas: $(DEV) ## Write schemas/ again from the models and migrations
	$(BIN)/python -m schemas.generate

dashboards: $(DEV) ## Write the Grafana dashboards and alert rules again
	$(BIN)/python -m dashboards.source

constraints: ## Pin the newest versions that pyproject.toml allows, from a clean install
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/pip install --quiet --disable-pip-version-check -e '.[dev]'
	{ echo '# The versions that CI tests. `make constraints` writes this file.'; \
		build/constraints/bin/pip freeze --exclude-editable; } > constraints.txt
	rm -r build/constraints

.env:
	@umask 077; for name in CLICKHOUSE CONSOLE GRAFANA_ADMIN GRAFANA_READER; do \
		echo "$${name}_PASSWORD=$$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')"; done > $@

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed; set PYTHON=/path/to/it" >&2; exit 2; }
	@$(PYTHON) -m venv .venv

$(RUNTIME): pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing cleancross into .venv" >&2
	@$(INSTALL) -e . >&2
	@touch $@

$(DEV): pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing cleancross and its development tools into .venv" >&2
	@$(INSTALL) -e '.[dev]' >&2
	@touch $@ $(RUNTIME)
