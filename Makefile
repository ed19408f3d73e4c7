PYTHON ?= python3
OUT ?= out/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test lint bench constraints

demo: .venv/demo/ready
	.venv/demo/bin/wattledger demo --out $(OUT)

test: .venv/test/ready
	.venv/test/bin/pytest -q -n auto $(ARGS)

lint: .venv/test/linters
	.venv/test/bin/ruff check .
	.venv/test/bin/ruff format --check .
	.venv/test/bin/basedpyright --pythonpath .venv/test/bin/python
	.venv/test/bin/lint-imports

bench: .venv/bench/ready
	.venv/bench/bin/python -m compileall -q ledger tables validators engine replay studies cli
	.venv/bench/bin/python benchmarks/run.py $(ARGS)

constraints:
	uv pip compile --all-extras --universal --python-version 3.11 --no-header --no-annotate -q -o constraints.txt pyproject.toml

.venv/test/linters: .venv/test/ready
	.venv/test/bin/pip install -q -c constraints.txt -e ".[lint]"
	@touch $@

EXTRAS_test = [test]
EXTRAS_bench = [bench]

.venv/%/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("wattledger needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/pip install -q -c constraints.txt -e ".$(EXTRAS_$*)"
	@touch $@
