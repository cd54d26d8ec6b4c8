# Every target creates the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
LOWEST := .venv-lowest
BIN := $(abspath $(VENV))/bin
BESIDE := solvers theory_checks figures

.PHONY: demo dev test lint types wheel docs lowest mistakes clean

demo: $(VENV)/.runtime
	$(BIN)/sqda demo

# Idle threads must sleep: by default they spin, and take the core from the other worker.
test: $(VENV)/.dev
	OMP_WAIT_POLICY=passive OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/pytest -n 2

# Static tools cannot follow pyproject.toml's package-dir mapping, so lay the package out in links,
# on the environment's path.
dev: $(VENV)/.dev
	rm -rf .links && mkdir -p .links/sqda
	ln -s $(addprefix ../../,$(filter-out %/__pycache__,$(wildcard research/*)) $(BESIDE)) .links/sqda
	echo "$(abspath .links)" > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/sqda-links.pth"

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache

types: dev
	$(BIN)/mypy

# Import every module and run the demo from the built wheel, in another folder.
wheel: build/site
	cd "$$(mktemp -d)" && export PYTHONPATH="$(abspath build/site)" \
		&& $(BIN)/python "$(abspath .ci/check_wheel.py)" && "$$PYTHONPATH/bin/sqda" demo

# The manual as a site, in site/html. It needs no network, and a warning is an error.
docs: $(VENV)/.dev
	rm -rf site
	$(BIN)/python docs/site/stage.py site/source
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site site/source site/html

# Run the tests with the lowest version that pyproject.toml allows of each dependency. Those use
# what their own, newer dependencies deprecate.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^\[project.scripts/p' pyproject.toml | grep -oE '"[a-z][^">]*>=[0-9.]+' \
		| sed -E 's/^"//; s/\[.*\]//; s/>=/==/' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/floors.txt --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/numba $(LOWEST)/bin/pytest -n 2 -W ignore::DeprecationWarning

# Plant mistakes in turn in a copy of the source; `sqda verify --quick` must catch each.
mistakes: $(VENV)/.runtime
	$(BIN)/python tests/mistakes/plant.py

clean:
	rm -rf $(VENV) $(LOWEST) .links build site *.egg-info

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
