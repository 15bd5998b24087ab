# Each target makes what it needs: a virtual environment, the dependencies and the kernels.
PYTHON ?= python3
VENV ?= .venv
# Processes that run the tests; 0 runs them in pytest's own.
WORKERS ?= 2
PYTEST_OPTIONS = --numprocesses $(WORKERS) --dist loadfile $(PYTEST_ARGS)
BIN := $(VENV)/bin
KERNELS := $(wildcard $(addprefix geoscan/kernels/*.,pyx pxd pxi h))

# The kernels are built in place, so only the stamp of the latest kind of build may exist.
BUILT := $(VENV)/built-$(if $(filter 1,$(GEOSCAN_BOUNDS_CHECK)),checked,plain)

# Installs the requirements of one extra without building the kernels again.
install_extra = $(BIN)/python -c 'import tomllib; \
	project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
	print(*project["dependencies"], *project["optional-dependencies"]["$(1)"], sep="\n")' \
	> $(VENV)/$(1).txt && $(BIN)/python -m pip install --quiet -r $(VENV)/$(1).txt

export PIP_DISABLE_PIP_VERSION_CHECK = 1

.PHONY: demo docs test test-lowest test-newest lint build clean
.NOTPARALLEL:

demo: build $(VENV)/has-plot
	@$(BIN)/geoscan demo grid --report demo-grid.html
	@echo
	@$(BIN)/geoscan demo districts --report demo-districts.html
	@printf '\nThe reports, to open in a browser:\n  %s\n  %s\n' \
		"$(CURDIR)/demo-grid.html" "$(CURDIR)/demo-districts.html"

docs: build $(VENV)/has-docs
	rm -rf docs/_build
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m sphinx --quiet --fail-on-warning docs docs/_build/html
	@echo "Open $(CURDIR)/docs/_build/html/index.html"

test: build $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest $(PYTEST_OPTIONS)

# These work in a scratch copy, with an environment of their own.
test-lowest test-newest: test-%:
	PYTHON=$(PYTHON) .ci/versions $* $(PYTEST_OPTIONS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

build: $(BUILT)

clean:
	rm -rf build dist *.egg-info geoscan/kernels/*.so $(VENV)/built-*

$(VENV)/created:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or \
		sys.exit("geoscan needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(BUILT): $(VENV)/created pyproject.toml setup.py $(KERNELS)
	@echo "Installing dependencies and compiling the kernels; this takes about a minute."
	@rm -f $(VENV)/built-*
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/has-%: $(VENV)/created pyproject.toml
	@echo "Installing the $* tools."
	@$(call install_extra,$*)
	@touch $@
