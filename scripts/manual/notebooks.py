"""Run the notebooks and keep their results, so that a code host shows them."""

import base64
import os
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from manual.pictures import shrunk

_FOLDER = Path(__file__).resolve().parents[2] / "notebooks"


def run_all() -> None:
    """Run each notebook with an empty cache, and save it in its place."""
    for path in sorted(_FOLDER.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, 4)
        with tempfile.TemporaryDirectory() as folder:
            client = NotebookClient(notebook, record_timing=False)
            client.execute(cwd=folder, env=os.environ | {"MVGCNN_HOME": folder, "TMPDIR": folder})
        for cell in notebook.cells:
            if cell.cell_type == "code":
                # What is printed is progress, with the paths of this machine.
                cell.outputs = [output for output in cell.outputs if output.output_type != "stream"]
                for output in cell.outputs:
                    _shrink(output.data, folder)
        nbformat.write(notebook, path)


def _shrink(formats: dict[str, str], folder: str) -> None:
    formats.pop("text/html", None)  # a table's plain text is a fifth as long
    formats["text/plain"] = formats["text/plain"].replace(folder, "…")
    if "image/png" in formats:
        picture = shrunk(base64.b64decode(formats["image/png"]))
        formats["image/png"] = base64.b64encode(picture).decode()
