PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs record-interface clean

demo: .venv/.installed
	$(BIN)/classcharge demo $(ARGS)

# One worker more than there are cores, since many tests mostly wait.
test: lint
	$(BIN)/pytest --numprocesses $$(($$(nproc) + 1)) --maxprocesses 8 --dist worksteal $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tools.check_javascript

docs: .venv/.installed
	$(BIN)/python -m tools.settings_reference

# Once for each release, after the version in pyproject.toml has been set.
record-interface: .venv/.installed-dev
	$(BIN)/python -m tests.interface.record

clean:
	rm -rf .venv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("classcharge needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.installed
