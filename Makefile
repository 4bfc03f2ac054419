PYTHON ?= python3
BIN := .venv/bin
# Relative, so that a checkout's path may hold spaces.
ACTIVE := PATH="$$PWD/$(BIN):$$PATH"
# What is installed: the workflow's packages, everything for development, and the benchmark's rival.
RUNNABLE := .venv/.runnable
READY := .venv/.ready
RIVALS := .venv/.rivals
INSTALL := -m pip install --quiet --disable-pip-version-check --no-deps

.PHONY: all setup test test-drills test-oldest test-conda test-cluster lint benchmark accuracy lock

# A venv holds absolute paths, so that of a moved checkout is made anew.
ifneq ($(shell [ ! -s $(RUNNABLE) ] || [ "$$(cat $(RUNNABLE))" = "$$(pwd -P)" ] || echo moved),)
.PHONY: $(RUNNABLE)
CLEAR := --clear
endif

all: $(RUNNABLE)
	$(ACTIVE) snakemake --cores 8

setup: $(READY)

$(RUNNABLE): envs/requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("bsdelab needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(CLEAR) .venv
	$(BIN)/python $(INSTALL) --require-hashes -r envs/requirements.txt
	$(BIN)/python $(INSTALL) --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	pwd -P > $@

$(READY): envs/requirements-dev.txt $(RUNNABLE)
	$(BIN)/python $(INSTALL) --require-hashes -r $<
	touch $@

$(RIVALS): envs/requirements-benchmark.txt $(RUNNABLE)
	$(BIN)/python $(INSTALL) --require-hashes -r $<
	touch $@

.venv/oldest/.ready: envs/requirements-oldest.txt $(RUNNABLE)
	$(PYTHON) -m venv --clear .venv/oldest
	.venv/oldest/bin/python $(INSTALL) --require-hashes -r $<
	.venv/oldest/bin/python $(INSTALL) --no-build-isolation --editable .
	touch $@

test: $(READY)
	$(ACTIVE) pytest --numprocesses 2 --dist loadgroup -m "not drill"

test-drills: $(READY)
	$(ACTIVE) pytest --numprocesses 2 --dist loadgroup -m drill tests/studies/workflow

test-oldest: .venv/oldest/.ready
	.venv/oldest/bin/pytest --numprocesses 2 --dist loadgroup tests/deployment/on_oldest.py $(OLDEST_TESTS)

# Those that depend on a library's interface. The solver's long sweeps would add time and nothing else.
OLDEST_TESTS := tests/test_public_surface.py tests/inputs tests/problems tests/schemes tests/figures \
	tests/studies/planning tests/studies/analysis tests/studies/claims tests/cli tests/scripting \
	tests/runs/test_run_files.py tests/stepping/test_reference_values.py tests/archive/test_across_versions.py

test-conda: $(READY)
	$(ACTIVE) pytest tests/deployment/on_conda.py

test-cluster: $(READY)
	$(ACTIVE) pytest tests/cluster/on_slurm.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(ACTIVE) snakefmt --check Snakefile workflow examples/study/Snakefile
	$(ACTIVE) snakemake --lint

benchmark: $(READY) $(RIVALS)
	$(ACTIVE) python -m benchmarks $(PARTS)

accuracy: $(RUNNABLE)
	$(ACTIVE) python -m benchmarks accuracy $(OPTIONS)

# Needs uv. The first lock holds everything, and decides the versions of the next two.
LOCK := uv pip compile --python-version 3.11 --generate-hashes --no-header --no-annotate --quiet
lock:
	$(LOCK) pyproject.toml --universal --extra build --extra slurm --extra dev -o envs/requirements-dev.txt
	$(LOCK) pyproject.toml --universal --extra build -c envs/requirements-dev.txt -o envs/requirements.txt
	echo QuantLib | $(LOCK) - --universal -o envs/requirements-benchmark.txt
	$(LOCK) pyproject.toml envs/oldest.in --resolution lowest-direct --upgrade -o envs/requirements-oldest.txt
