PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest
NEWEST := $(VENV)-newest
# An older Python would hold back the dependencies.
NEWEST_PYTHON ?= $(shell $(PYTHON) .ci/newest_python.py)
# A file's tests share their fixtures, so they stay in one process.
PYTEST := -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile
# The tests that lean most on other packages.
QUICK := tests/released tests/core/test_kernel_cache.py tests/test_compilation.py \
	$(addprefix tests/xarray/,test_decompose.py test_format.py time/test_axis.py \
		graph/test_cluster.py graph/test_dask.py graph/test_rereading.py)

.PHONY: demo test oldest newest lint docs notebooks packaging validation benchmark clean

demo: $(VENV)/plot.installed
	@$(BIN)/xmvfif demo

test: $(VENV)/test.installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST)

oldest: $(OLDEST)/installed
	OPENBLAS_NUM_THREADS=1 $(OLDEST)/bin/python $(PYTEST) $(QUICK)

newest:
	$(NEWEST_PYTHON) -m venv --clear $(NEWEST)
	$(NEWEST)/bin/python -m pip install --quiet --editable ".[test]"
	OPENBLAS_NUM_THREADS=1 $(NEWEST)/bin/python $(PYTEST) $(QUICK)

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/dev.installed
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

# To store fresh outputs in the notebooks: make notebooks FLAGS=--inplace
notebooks: $(VENV)/dev.installed
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute $(FLAGS) notebooks/*.ipynb

packaging: $(VENV)/dev.installed
	bash .ci/check-install $(BIN)/python

validation: $(VENV)/benchmark.installed
	$(BIN)/python -m benchmarks quality $(PAGES)

benchmark: $(VENV)/benchmark.installed
	$(BIN)/python -m benchmarks speed $(PAGES)

clean:
	rm -rf $(VENV) $(OLDEST) $(NEWEST) build dist xmvfif-demo

$(BIN)/python:
	@$(PYTHON) -m venv $(VENV)

# The stem names the extra that a target needs.
$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	@echo "Installing xmvfif[$*] into $(VENV) ..."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@

$(OLDEST)/installed: pyproject.toml .ci/lower_bounds.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(PYTHON) .ci/lower_bounds.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/bounds.txt --editable ".[test]"
	touch $@
