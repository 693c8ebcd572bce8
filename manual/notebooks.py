"""Run the notebooks and store their outputs, small and free of this machine: python -m manual.notebooks [PATH...]"""

import os
import sys
import sysconfig
from base64 import b64decode, b64encode
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
_WIDGET = "application/vnd.jupyter.widget-view+json"
_WIDEST_PX, _N_COLOURS = 1100, 96


def code_digest(notebook: NotebookNode) -> str:
    """Stored with the outputs, to tell whether they still belong to the code."""
    return sha256("\0".join(cell.source for cell in notebook.cells if cell.cell_type == "code").encode()).hexdigest()


def execute(notebook: NotebookNode, folder: Path) -> None:
    resources = {"metadata": {"path": folder}}
    NotebookClient(notebook, timeout=600, resources=resources, record_timing=False, coalesce_streams=True).execute()


def _compressed(png_base64: str) -> str:
    picture, packed = Image.open(BytesIO(b64decode(png_base64))).convert("RGB"), BytesIO()
    picture.thumbnail((_WIDEST_PX, picture.height))
    picture.quantize(_N_COLOURS, Image.Quantize.MAXCOVERAGE).save(packed, "PNG", optimize=True)
    return b64encode(packed.getvalue()).decode()


def _is_kept(output: NotebookNode) -> bool:
    """A widget is dead without its kernel, but an interactive figure has a picture. Progress bars leave blanks."""
    if output.output_type == "stream":
        return output.name == "stdout"
    return "image/png" in output.data or (_WIDGET not in output.data and bool(output.data["text/plain"].strip()))


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    with TemporaryDirectory() as folder:
        execute(notebook, Path(folder))
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = list(filter(_is_kept, cell.outputs))
        for output in cell.outputs:
            if "image/png" in output.get("data", {}):
                output.data, output.metadata = {"image/png": _compressed(output.data["image/png"])}, {}
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "code_sha256": code_digest(notebook)}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    # As in an activated environment, or else usvnet's advice would name the program by its path on this machine.
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    for chosen in [Path(word) for word in sys.argv[1:]] or NOTEBOOKS:
        print(f"Running {chosen.name}", flush=True)
        refresh(chosen)
