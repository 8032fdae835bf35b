PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs notebooks packaging validation benchmark clean

demo: $(VENV)/plot.installed
	$(BIN)/xmvfif demo

test: $(VENV)/test.installed
	$(BIN)/pytest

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

validation: $(VENV)/plot.installed
	$(BIN)/python -m benchmarks.validation

benchmark: $(VENV)/benchmark.installed
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf $(VENV) build dist xmvfif-demo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The stem names the extra that a target needs.
$(VENV)/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
