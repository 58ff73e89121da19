# Each target makes its own environment from the versions in constraints.txt.
PYTHON ?= python3
# "test,deep" adds torch, and with it the tests that train the convolutional LSTM.
EXTRAS ?= test

unexport PYTHONDONTWRITEBYTECODE
comma := ,
RUN := .venv/.installed
DEV := .venv-test/.installed-$(subst $(comma),-,$(EXTRAS))
BIN := .venv-test/bin

.PHONY: demo test lint bench soak pins

demo: $(RUN)
	.venv/bin/acqd demo $(ARGS)

test: $(DEV)
	$(BIN)/pytest -n 3 $(ARGS)

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(DEV)
	$(BIN)/python -m benchmarks.speed $(ARGS)

soak: $(DEV)
	$(BIN)/python -m tests.soak $(ARGS)

# Needs uv. torch is pinned by hand, since its own dependencies differ by build.
pins:
	uv pip compile -q pyproject.toml --extra test --universal --python-version 3.11 \
		--no-header --no-annotate > constraints.txt
	echo "torch==2.13.0" >> constraints.txt

$(RUN) $(DEV): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"acqd needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(@D)
	@echo "Installing into $(@D). This takes a minute or two."
	$(@D)/bin/pip install -q -c constraints.txt -e ".$(if $(filter $(DEV),$@),[$(EXTRAS)])"
	touch $@
