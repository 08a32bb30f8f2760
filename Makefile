# Every target makes the environment that it needs.
PYTHON ?= python3
CORE := .venv-core/bin
DEV := .venv/bin
PYTEST := $(DEV)/pytest -n auto --dist worksteal
# The tests start Python hundreds of times, and each would compile everything anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: check test test-slow test-extra lint fixtures posterior tuning means log-evidence speed evidence leaderboard libraries

check: .venv-core/ready  ## The main job, on an example port.
	cd examples/python && ../../$(CORE)/pytest -q --impl=adapter

test: .venv/ready-test  ## Our own tests.
	$(PYTEST) -m "not slow and not extra" $(ARGS)

# JAX forbids a fork, so its tests get processes of their own.
test-slow: .venv/ready-dev  ## The catalogue, real toolchains, JAX and PyTorch.
	$(PYTEST) -m "slow and not extra" $(ARGS)
	$(PYTEST) -m "not extra" tests/frameworks $(ARGS)

test-extra: .venv/ready-dev  ## What does not fit into CI. Run it before a release.
	$(PYTEST) -m extra $(ARGS)
	$(PYTEST) -m extra tests/frameworks $(ARGS)

lint: .venv/ready-lint
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy --strict -p poisson64
	$(DEV)/lint-imports --no-cache

fixtures: .venv/ready-test  ## The golden and hard cases.
	$(DEV)/python tools/make_cases.py

posterior: .venv/ready-test  ## The reference posterior, the bank and all that is made from it.
	$(DEV)/poisson64 sample runs/reference --sampler hmc --chains 256 --steps 3000 --seed 2026 \
		$(if $(wildcard runs/reference/run.json),--resume)
	$(DEV)/python tools/make_posterior.py runs/reference
	$(DEV)/python tools/make_step_table.py
	$(DEV)/python tools/make_tilted_draws.py
	$(DEV)/python tools/make_steepness.py
	$(DEV)/python tools/make_baselines.py
	$(DEV)/python tools/make_cases.py

tuning: .venv/ready-test  ## That of tilted_hmc, from scratch.
	$(DEV)/python tools/tune_tilted.py

means: .venv/ready-test  ## The reference means of θ. It takes two CPU-hours, and can be resumed.
	$(DEV)/poisson64 sample runs/means --sampler tilted_hmc --chains 256 --steps 46000 \
		--burn-in 200 --thin 100 --seed 2028 $(if $(wildcard runs/means/run.json),--resume)
	$(DEV)/python tools/make_means.py runs/means

log-evidence: .venv/ready-test  ## It takes twenty CPU-minutes, and can be resumed.
	$(DEV)/python -m tools.make_log_evidence

speed: .venv/ready-dev
	$(DEV)/python -m benchmarks.solver
	$(DEV)/python -m benchmarks.transports
	$(DEV)/python -m benchmarks.questions
	$(DEV)/python -m benchmarks.reading
	$(DEV)/python -m benchmarks.jobs
	$(DEV)/python -m benchmarks.estimators
	$(DEV)/python -m benchmarks.scoring
	$(DEV)/python -m benchmarks.small_targets
	$(DEV)/python -m benchmarks.frameworks

evidence: .venv/ready-dev
	$(DEV)/python -m benchmarks.evidence

leaderboard: .venv/ready-dev
	$(DEV)/python examples/samplers/leaderboard.py runs/leaderboard --page docs/leaderboard.md \
		--ship fixtures/data/leaderboard.json

libraries: .venv/ready-dev .venv-cuqipy/ready .venv-numpyro-0.21/ready  ## It can be resumed.
	$(DEV)/python -m benchmarks.libraries $(ARGS)

# These cannot share our environment. Numba lets them use the tuned solver.
.venv-cuqipy/ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet cuqipy numba
	touch $@

.venv-numpyro-0.21/ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet numpyro==0.21.0 numba
	touch $@

.venv-core/ready: pyproject.toml
	$(PYTHON) -m venv .venv-core
	$(CORE)/pip install --quiet --editable .
	touch $@

.venv/ready-%: pyproject.toml
	test -x $(DEV)/pip || $(PYTHON) -m venv .venv
	$(DEV)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@ $(if $(filter dev,$*),.venv/ready-test .venv/ready-lint)
