# `demo`, `test` and `docs` need nothing but Python 3.11 or later. They install into .venv.
PYTHON ?= $(shell for p in python3 python python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
INSTALL = $(VENV)/bin/python -m pip install --quiet --constraint constraints.txt --editable

JS = ../../build/js/node_modules/.bin

PYTEST = $(VENV)/bin/python -m pytest --numprocesses 2 --dist loadfile

.PHONY: demo quick test slow release lint docs tools

demo: $(VENV)/core.stamp
	$(VENV)/bin/metasense demo

quick: $(VENV)/dev.stamp
	$(PYTEST) @tests/quick.txt

test: $(VENV)/dev.stamp
	$(PYTEST) -m "not slow"

slow: $(VENV)/dev.stamp
	$(PYTEST) -m slow

# With `make test`, these are all the checks of a release.
release: lint docs slow
	.ci/lowest --steps 20
	.ci/newest --steps 20
	rm -rf build/commands
	$(VENV)/bin/python -m tests.manual build/commands

lint: $(VENV)/dev.stamp build/js.stamp
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	cd metasense_jax/app && $(JS)/biome ci --colors=off . && $(JS)/tsc

docs: $(VENV)/dev.stamp
	$(VENV)/bin/mkdocs build --strict --site-dir build/manual

# Without these, Chromium and pdflatex, `make test` skips the tests that need them. These need npm
# and Linux.
tools: build/old.stamp build/js.stamp

# The oldest runtime that exported files support, and TFLite Micro. The first needs NumPy 1.
build/old.stamp: Makefile
	$$(command -v python3.11 || echo $(PYTHON)) -m venv build/old
	build/old/bin/pip install --quiet --no-compile "numpy<2" tflite-runtime==2.14.0 \
		"tflite-micro>=0.dev20260801000000"
	touch $@

build/js.stamp: Makefile
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix build/js \
		@biomejs/biome@2.6.9 @litertjs/core@2.5.3 axe-core@4.14.1 typescript@7.0.2
	touch $@

$(VENV)/bin/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/core.stamp: pyproject.toml constraints.txt | $(VENV)/bin/pip
	@echo "Installing into $(VENV); this takes a few minutes the first time."
	$(INSTALL) .
	touch $@

$(VENV)/dev.stamp: pyproject.toml constraints.txt | $(VENV)/bin/pip
	@echo "Installing into $(VENV); this takes a few minutes the first time."
	$(INSTALL) ".[dev,devices,docs,tensorboard,tfds,tflite]"
	touch $@ $(VENV)/core.stamp
