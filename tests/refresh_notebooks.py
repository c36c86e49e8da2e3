"""Run the notebooks in place with their defaults, keeping nothing that is of this machine."""

import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
INDEX = (FOLDER / "README.md").read_text(encoding="utf-8")
LISTED = [path for path in sorted(FOLDER.glob("*.ipynb")) if f"({path.name})" in INDEX]

with tempfile.TemporaryDirectory() as outputs:
    for path in [FOLDER / f"{name}.ipynb" for name in sys.argv[1:]] or LISTED:
        os.environ["RTLIB_OUTPUTS"] = os.path.join(outputs, path.stem)  # no run is reused
        notebook, began = nbformat.read(path, 4), time.monotonic()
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
        print(f"{path.name}: {time.monotonic() - began:.0f} s")
