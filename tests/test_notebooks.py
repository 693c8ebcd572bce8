import re

import nbformat
import pytest

from manual.notebooks import NOTEBOOKS, code_digest, execute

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
def test_a_notebook_runs(path, tmp_path):
    notebook = nbformat.read(path, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLICKS.get(path.stem, "")))
    execute(notebook, tmp_path)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_holds_the_outputs_of_its_present_code(path):
    notebook = nbformat.read(path, 4)
    assert notebook.metadata.get("code_sha256") == code_digest(notebook), "run `make notebooks`"
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert len(outputs) >= 3
    assert path.stat().st_size < 400_000
    texts = str([output for output in outputs if "image/png" not in output.get("data", {})])
    assert not re.findall(r"/(?:tmp|home|root|var|Users)/\S+|[A-Z]:\\\\\S+|jupyter\.widget| at 0x", texts)
