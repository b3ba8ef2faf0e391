PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test deployment lint

demo: .venv/installed
	$(BIN)/reserving demo
	@# Dagster reads .env, so a plain `dagster dev` here shows the demo's home.
	@grep -qs '^DAGSTER_HOME=' .env || printf '\nRESERVING_HOME="%s"\nDAGSTER_HOME="%s/dagster"\n' \
		"$${RESERVING_HOME:-$$PWD/reserving_home}" "$${RESERVING_HOME:-$$PWD/reserving_home}" >> .env

test: .venv/installed
	$(BIN)/pytest -q -n 2 --dist loadfile

# Without its dependencies, since dagster-postgres insists on one patch release of Dagster.
deployment: .venv/installed
	$(BIN)/pip install --quiet --no-deps -c constraints.txt dagster-postgres psycopg2-binary
	$(BIN)/pytest -q -x tests/deployment

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	@# An editable install leaves this out, and Python may be set never to do it.
	$(BIN)/python -m compileall -q reserving_lib dagster_project
	touch $@
