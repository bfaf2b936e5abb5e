# Each target installs what it needs into .venv. PYTHON chooses the interpreter: make test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SERVED = $(abspath $(VENV))/served
SEAWEEDFS = $(abspath $(VENV))/seaweedfs
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
BENCHMARKS = win_probability scale oracles coordinator overlap overlap_errors services startup replication studies regret stopping calibration unkind questions many_arms cases cases_at_scale files_of_cases weeks reuse_errors reuse_at_scale drift starter tuning page paper

.PHONY: demo test test-slow test-docs test-cluster test-changing test-served test-s3 lint bench install install-test install-served install-s3

demo: install
	$(BIN)/distbandit run jobs/btsd.yaml

install: $(VENV)/.installed
install-test: $(VENV)/.installed-test
install-served: $(SERVED)/.ready
install-s3: $(SEAWEEDFS)/bin/weed

# Many tests wait, so it takes three processes to keep two cores busy.
test: install-test
	$(BIN)/python -m pytest --numprocesses 3 --dist worksteal $(ARGS)

test-slow: install-test
	$(BIN)/python -m pytest --numprocesses 3 --dist worksteal -m 'slow and not docs' $(ARGS)

test-docs: install-test
	$(BIN)/python -m pytest --numprocesses 2 -m docs tests/end_to_end/test_docs.py $(ARGS)

# Needs root, iproute2, openssh-server and rsync. The wheels stand in for the package index.
test-cluster: install-test $(VENV)/wheels
	WHEELS=$(abspath $(VENV)/wheels) tools/isolated tools/testnet 2 $(BIN)/python -m pytest -m cluster \
		tests/end_to_end/test_cluster.py $(ARGS)

# Needs root and iproute2. Ray's test clusters end with `ray stop`, which must see no other Ray.
test-changing: install-test
	RAY_worker_niceness=0 tools/isolated $(BIN)/python -m pytest -m changing \
		tests/end_to_end/test_any_ray.py tests/end_to_end/test_changing_clusters.py $(ARGS)

# Needs root and iproute2. The model and its server have an environment of their own, since nothing else needs torch.
test-served: install-test install-served
	HF_HOME=$(SERVED)/models HF_HUB_OFFLINE=1 TRANSFORMERS=$(SERVED)/bin/transformers \
		tools/isolated $(BIN)/python -m pytest -m served tests/end_to_end/test_served_model.py $(ARGS)

# Needs root, iproute2 and micromamba. `make test-slow` runs the same tests against moto.
test-s3: install-test install-s3
	WEED=$(SEAWEEDFS)/bin/weed tools/isolated $(BIN)/python -m pytest --numprocesses 3 --dist worksteal -m s3 \
		tests/store $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy distbandit workers
	$(BIN)/lint-imports

# Needs root and iproute2, because the peers start a bare Ray.
bench: $(VENV)/.installed-bench
	failed=0; for name in $(BENCHMARKS); do \
		echo "== $$name"; tools/isolated $(BIN)/python benchmarks/$$name.py || failed=1; \
	done; exit $$failed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	$(BIN)/python -m compileall -q distbandit workers
	touch $@ $(VENV)/.installed

$(VENV)/.installed-lint: | install-test  # One pip at a time.

$(SERVED)/.ready: | $(BIN)/python
	$(PYTHON) -m venv $(SERVED)
	$(SERVED)/bin/python -m pip install --quiet --no-compile torch==2.13.0 'transformers[serving]==5.27.1'
	PYTHONDONTWRITEBYTECODE= HF_HOME=$(SERVED)/models $(SERVED)/bin/python -c \
		'from transformers import AutoModelForCausalLM, AutoTokenizer; \
		[kind.from_pretrained("HuggingFaceTB/SmolLM2-135M-Instruct") for kind in (AutoModelForCausalLM, AutoTokenizer)]'
	touch $@

$(SEAWEEDFS)/bin/weed: | $(BIN)/python
	@command -v micromamba >/dev/null || { echo "Install micromamba, or test against moto: make test-slow ARGS='-m s3'" >&2; exit 1; }
	micromamba create --yes --quiet --prefix $(SEAWEEDFS) --override-channels --channel conda-forge seaweedfs=4.18

$(VENV)/wheels: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip download --quiet --constraint constraints.txt --dest $@.part '.[s3]' setuptools
	rm -rf $@ && mv $@.part $@
