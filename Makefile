# Every target creates the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: demo test lint types wheel clean

demo: $(VENV)/.runtime
	$(BIN)/sqda demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy cannot follow the package-dir mapping, so it reads an installed copy.
types: build/site
	$(BIN)/mypy --strict build/site/sqda

# Import every module and run the demo from the built wheel, in another folder.
wheel: build/site
	cd "$$(mktemp -d)" && export PYTHONPATH="$(abspath build/site)" \
		&& $(BIN)/python "$(abspath .ci/check_wheel.py)" && "$$PYTHONPATH/bin/sqda" demo

clean:
	rm -rf $(VENV) build *.egg-info

.PHONY: build/site
build/site: $(VENV)/.dev
	rm -rf build
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir build/wheel .
	$(BIN)/pip install --quiet --no-deps --target $@ build/wheel/*.whl

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
