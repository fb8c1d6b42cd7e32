PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

CUDA ?= cuda12

.PHONY: demo test lint docs notebooks package lowest newer gpu-compile gpu-check

demo: $(VENV)/.core
	$(BIN)/gkms demo --overwrite

test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in site/. A broken link, a page left out or a faulty docstring fails it.
docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

notebooks: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" MPLBACKEND= $(BIN)/jupyter-execute --timeout 900 notebooks/*.ipynb

# The manual's tables, from the public data in DATA. It resumes. TABLES="few stress" runs only those.
DATA ?= data
.PHONY: benchmarks
benchmarks: $(VENV)/.benchmarks
	$(if $(TABLES),,$(MAKE) gpu-compile FLAGS=--publish)
	$(BIN)/python -m benchmarks $(TABLES) --data $(DATA)

$(VENV)/.benchmarks: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	touch $@ $(VENV)/.core

# A built wheel, and the last commit through git, each run the demo from a new environment elsewhere.
package:
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; cd "$$work"; export GKMS_CACHE="$$work/cache"; \
	$(PYTHON) -m venv wheel; $(PYTHON) -m venv git; \
	wheel/bin/pip wheel --quiet --no-deps "$(CURDIR)"; wheel/bin/pip install --quiet --no-compile gkms_jax-*.whl; \
	git/bin/pip install --quiet --no-compile "git+file://$(CURDIR)"; \
	for kind in wheel git; do test -f $$kind/lib/*/site-packages/gkms_jax/py.typed; $$kind/bin/gkms demo --out $$kind-demo; done

# A few tests of each library's use, with the lowest versions that pyproject.toml admits.
LOWEST := tests/backend tests/readers/test_format_table.py tests/readers/test_table*.py \
	tests/readers/test_images.py tests/readers/test_omics.py tests/readers/test_r_files.py \
	tests/report/test_plot.py tests/storage/test_results.py \
	"tests/statistics/test_statistics.py::test_null_signs_are_balanced_and_signals_are_found[neural]"
lowest:
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; export GKMS_CACHE=off; \
	$(PYTHON) -m venv "$$work"; $(PYTHON) .ci/floors.py > "$$work/floors.txt"; \
	"$$work/bin/pip" install --quiet --constraint "$$work/floors.txt" --editable ".[test]"; \
	"$$work/bin/python" -c "import anndata, biom, h5py, rdata"; "$$work/bin/gkms" demo --out "$$work/demo"; \
	"$$work/bin/python" -m pytest -W default::DeprecationWarning $(LOWEST)

# The kernels' and backend's tests and the demo, on a newer Python.
NEWER ?= python3.12
newer:
	PYTEST_ADDOPTS="tests/kernels tests/backend" $(MAKE) test PYTHON="$(NEWER)" VENV=.venv-newer
	.venv-newer/bin/gkms demo --overwrite

# Compile what real calls run for an A100, with no GPU. FLAGS=--all takes in the rarer calls.
# The compiler has a folder of its own, so that nothing else finds a CUDA plugin.
COMPILER := .venv-gpu-compiler
gpu-compile: $(VENV)/.test $(COMPILER)/.installed
	PYTHONPATH=$(COMPILER) $(BIN)/python -m pytest tests/gpu
	PYTHONPATH=$(COMPILER) $(BIN)/python -m benchmarks.gpu $(FLAGS)

$(COMPILER)/.installed: benchmarks/gpu/requirements.txt | $(BIN)/python
	rm -rf $(@D)
	$(BIN)/python -m pip install --quiet --no-deps --target $(@D) --requirement $<
	touch $@

# On a GPU node: install for CUDA, check and time it beside the CPU, and run the GPU tests.
gpu-check: .venv-$(CUDA)/.test
	.venv-$(CUDA)/bin/gkms doctor --device gpu --benchmark gpu-check-$$(date +%Y%m%d-%H%M%S).csv
	.venv-$(CUDA)/bin/python -m pytest --gpu tests/cli/test_devices.py tests/selection/test_wide.py

.venv-$(CUDA)/.test: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --editable ".[test,$(CUDA)]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.core

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ $(VENV)/.core
