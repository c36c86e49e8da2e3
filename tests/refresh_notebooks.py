"""Run the notebooks in place with their defaults, keeping nothing that is of this machine."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"

with tempfile.TemporaryDirectory() as outputs:
    os.environ["RTLIB_OUTPUTS"] = outputs
    for path in [FOLDER / f"{name}.ipynb" for name in sys.argv[1:]] or sorted(
        FOLDER.glob("*.ipynb")
    ):
        notebook = nbformat.read(path, 4)
        place = {"metadata": {"path": FOLDER}}
        NotebookClient(
            notebook, record_timing=False, coalesce_streams=True, resources=place
        ).execute()
        notebook.metadata = {
            "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
            "language_info": {"name": "python"},
        }
        for cell in notebook.cells:
            for output in cell.get("outputs", []):
                # A stored widget is dead, and would hide the still picture.
                output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
        nbformat.write(notebook, path)
        print(path.name)
