"""The example notebook, executed by a real kernel."""

from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOK = Path(__file__).parents[2] / "examples" / "first_patient.ipynb"


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    """What each cell displays, by the cell's last line."""
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell("figure = result.plot()"))
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND")  # so that the kernel chooses its own
        folder = tmp_path_factory.mktemp("notebook")
        nbclient.execute(notebook, cwd=str(folder), timeout=600)
    return {
        cell.source.splitlines()[-1]: [x["data"] for x in cell.outputs if "data" in x]
        for cell in notebook.cells
        if cell.cell_type == "code"
    }


@pytest.mark.slow
def test_a_plot_appears_once_and_the_confidence_does_not_repeat_the_result(shown):
    for line in ("confidence.plot()", "figure = result.plot()"):
        assert ["image/png" in data for data in shown[line]] == [True]

    result, confidence = (shown[line][0]["text/html"] for line in ("result", "confidence"))
    for part in ("Matched: all 5 targets", "The fitted beat", "To repeat this fit"):
        assert part in result
        assert part not in confidence
    assert "The data determine" in confidence
