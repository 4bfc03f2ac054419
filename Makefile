PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Relative, so that a checkout's path may hold spaces.
ACTIVE := PATH="$$PWD/$(BIN):$$PATH"

.PHONY: all setup test test-cluster lint benchmark lock

all: $(READY)
	$(ACTIVE) snakemake --cores 8

setup: $(READY)

$(READY): envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("bsdelab needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --require-hashes --no-deps -r envs/requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

test: $(READY)
	$(ACTIVE) pytest --numprocesses 2 --dist loadgroup

test-cluster: $(READY)
	$(ACTIVE) pytest tests/cluster/on_slurm.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(ACTIVE) snakefmt --check Snakefile workflow examples/study/Snakefile
	$(ACTIVE) snakemake --lint

benchmark: $(READY)
	$(ACTIVE) python -m benchmarks

# Needs uv.
lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--generate-hashes --no-header --no-annotate --quiet --output-file envs/requirements.txt
