PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint notebooks package

demo: $(VENV)/.core
	$(BIN)/gkms demo --overwrite

test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

notebooks: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" MPLBACKEND= $(BIN)/jupyter-execute --timeout 900 notebooks/*.ipynb

# A built wheel, and the last commit through git, each run the demo from a new environment elsewhere.
package:
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; cd "$$work"; export GKMS_CACHE="$$work/cache"; \
	$(PYTHON) -m venv wheel; $(PYTHON) -m venv git; \
	wheel/bin/pip wheel --quiet --no-deps "$(CURDIR)"; wheel/bin/pip install --quiet gkms_jax-*.whl; \
	git/bin/pip install --quiet "git+file://$(CURDIR)"; \
	for kind in wheel git; do test -f $$kind/lib/*/site-packages/gkms_jax/py.typed; $$kind/bin/gkms demo --out $$kind-demo; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ $(VENV)/.core
