# Each target makes or updates the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CUDA_VENV ?= .venv-cuda
# These need PyTorch and JAX, which `make test` does not install; so do a few cases in the other files.
ARRAY_TESTS := tests/arrays/test_torch_jax.py tests/pipeline/test_gradients_torch.py tests/pipeline/test_gradients_jax.py \
	tests/cvxpy_layer/test_layer_gradients.py

.PHONY: demo test test-cuda test-arrays test-targets notebooks docs lint bench stress

demo: $(VENV)/has-fast
	$(BIN)/lsqlp batch dax-random --size 100000 --engine fused

test: $(VENV)/has-dev
	$(BIN)/lsqlp compile
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 $(addprefix --ignore=,$(ARRAY_TESTS))

test-cuda: $(CUDA_VENV)/ready
	OPENBLAS_NUM_THREADS=1 $(CUDA_VENV)/bin/python -m pytest -s tests/cuda

test-arrays: $(VENV)/has-dev $(VENV)/has-test-arrays
	$(BIN)/lsqlp compile
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 $(ARRAY_TESTS)
	$(BIN)/python -m pytest $(addprefix --ignore=,$(ARRAY_TESTS)) -k "(torch or jax or tensors or another_make or gradients.md) and not cuda"

test-targets: $(VENV)/has-dev
	$(BIN)/python -m pytest -n 2 tests/targets

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/site
	@echo "The manual is at build/site/index.html"

notebooks: $(VENV)/has-notebooks $(VENV)/has-test-arrays
	$(BIN)/python notebooks/execute.py $(ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benchmarks/run.py --write $(ARGS)

stress: $(VENV)/has-dev
	$(BIN)/python benchmarks/stress.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# The version that the tests were run with. Its CPU build is enough.
$(VENV)/has-test-arrays: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet torch==2.13.0 --editable ".[test-arrays]"
	touch $@

$(CUDA_VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(CUDA_VENV)
	$(CUDA_VENV)/bin/python -m pip install --quiet torch==2.13.0 --editable ".[test-cuda]"
	touch $@
