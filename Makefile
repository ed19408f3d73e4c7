PYTHON ?= python3
OUT ?= out/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo test lint bench constraints

demo: .venvs/demo/ready
	.venvs/demo/bin/wattledger demo --out $(OUT)

test: .venvs/test/ready
	.venvs/test/bin/pytest -q -n auto $(ARGS)

lint: .venvs/test/linters
	.venvs/test/bin/ruff check .
	.venvs/test/bin/ruff format --check .
	.venvs/test/bin/basedpyright --pythonpath .venvs/test/bin/python
	.venvs/test/bin/python .ci/lint_package.py

bench: .venvs/bench/ready
	.venvs/bench/bin/python -m compileall -q ledger workers writers readers validators engine replay studies api cli
	.venvs/bench/bin/python benchmarks/run.py $(ARGS)

constraints:
	uv pip compile --all-extras --universal --python-version 3.11 --no-header --no-annotate -q -o constraints.txt pyproject.toml

.venvs/test/linters: .venvs/test/ready
	.venvs/test/bin/pip install -q -c constraints.txt -e ".[lint]"
	@touch $@

EXTRAS_test = [test]
EXTRAS_bench = [bench]

.venvs/%/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("wattledger needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venvs/$*
	.venvs/$*/bin/pip install -q -c constraints.txt -e ".$(EXTRAS_$*)"
	@touch $@
