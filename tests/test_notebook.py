"""The example notebook works in a real kernel, and works again when its cells are run a second time."""

from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

import wattledger

NOTEBOOK = Path(__file__).parents[1] / "examples" / "street.ipynb"


def code_cells():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebook_is_stored_without_outputs():
    assert {(len(cell.outputs), cell.execution_count) for cell in code_cells()} == {(0, None)}


def test_the_notebook_runs_plots_and_audits_twice_in_one_kernel(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    passes = code_cells(), code_cells()
    notebook = nbformat.v4.new_notebook()
    notebook.cells = [*passes[0], *passes[1]]
    # With no folders of kernels to look in, the kernel is this Python, whatever the user has installed.
    kernel = AsyncKernelManager(ip="127.0.0.1", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    NotebookClient(notebook, km=kernel, timeout=300).execute(cwd=str(tmp_path), cleanup_kc=True)

    report = wattledger.audit(tmp_path / "street.db", jobs=1)
    assert report.ok and report.trades > 50
    for cells in passes:
        outputs = [output for cell in cells for output in cell.outputs]
        shown = [output.get("data", {}) for output in outputs]
        assert sum("image/png" in each for each in shown) == 1
        assert sum("<table" in each.get("text/html", "") for each in shown) == 4
        assert [output.text for output in outputs if output.output_type == "stream"] == [
            f"The audit of {report.trades} trades in 24 slots has 0 findings.\n"
        ]
