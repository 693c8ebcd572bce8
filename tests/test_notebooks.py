from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# Run after the notebook's own cells, as its reader's clicks would be.
CLICKS = {
    "embeddings": """
from matplotlib.backend_bases import MouseEvent

for column in ("group", "duration_ms", "shape"):
    colour_by(column)
    assert key.ax.get_xlabel() == column
figure.draw_without_rendering()
row = calls.x.idxmax()
click = MouseEvent("button_press_event", figure.canvas, *chart.transData.transform((calls.x[row], calls.y[row])), 1)
figure.pick(click)
row = np.hypot(*(chart.transData.transform(calls[["x", "y"]]) - (click.x, click.y)).T).argmin()
assert row and panels[0].get_title() == f"{calls.file[row]}\\n{calls.start_s[row]:.3f} s"
"""
}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_has_no_outputs_and_runs(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell(CLICKS.get(path.stem, "")))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
