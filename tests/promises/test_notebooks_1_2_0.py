"""Users have copies of the notebooks of release 1.2.0. They must run unchanged for ever.

notebooks.json has their code cells. The parameters are small, and some are the text that papermill
makes of a file such as `steps: 1e7`.
"""

import json
from pathlib import Path

import nbformat
import papermill
import pytest

from rtlib.workflow import parameters

ROOT = Path(__file__).parents[2]
RELEASED = json.loads((ROOT / "tests/data/1.2.0/notebooks.json").read_text(encoding="utf-8"))
SMALL = {
    "blind_test": {"first_kicks": 0.5, "starts": ["1e3", "1e3", "1e3"]},
    "claims": {"steps": "5e7", "coupled_steps": "1e6", "long_steps": "1e7", "cells": 100},
    "deep_tails": {"betas": "1e-3", "halfwidths": 0.1, "until": "1e4", "direct_steps": "2e7"},
    "exact_zoom": {"cells": 60, "limit": "1e4", "steps": "1e7"},
    "explorer": {"cells": 40, "steps": "1e7"},
    "figure1": {"snapshots": ["1e4", "1e5", "1e6"], "cells": 50},
    "figure2": {"cells": 200},
    "figure3": {"steps": "1e7", "cells": 100, "zoom_cells": 20},
    "figure4": {"steps": 1e7, "cells": 100, "lags": 5},
    "figure5": {"steps": "10**7", "cells": 50, "betas": "1e-3"},
    "figure6": {"steps": "3e7", "cells": 50, "betas": ["1e-4"]},
    "flows_and_billiards": {"crossings": "3e5", "limit": 30, "bounces": "2e8", "cells": 20},
    "further_claims": {"orbit_length": "1e5", "steps": "1e7", "coupled_steps": "2e7"},
    "introduction": {"steps": "1e7", "cells": 50},
    "islands": {"cells": 40, "zoom_cells": 30, "limit": "1e4"},
    "open_systems": {"orbits": "2e5", "limit": "1e4", "cells": 40},
    "predicted_tails": {"steps": "1e8"},
    "prediction": {"K1": "6.5e-1"},
    "three_times": {"orbits": 32},
    "time_scale": {"island_points": 500, "points": "2e3"},
    "traps": {"cycle_count": 3, "cells": 50},
    "your_system": {"steps": "2e7", "cells": 40},
}


def cell(source, is_parameters):
    return nbformat.v4.new_code_cell(source, metadata={"tags": ["parameters"] * is_parameters})


@pytest.mark.parametrize("name", RELEASED)
def test_todays_notebook_takes_the_released_parameters(name):
    cells = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells
    (now,) = (each.source for each in cells if "parameters" in each.metadata.get("tags", []))
    (released,) = (source for source, is_parameters in RELEASED[name] if is_parameters)
    assert parameters.assignments(released).keys() <= parameters.assignments(now).keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_the_released_notebook_runs_under_papermill(name, tmp_path):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [cell(*each) for each in RELEASED[name]]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, path := tmp_path / f"{name}.ipynb")
    given = SMALL[name] | {"output": str(tmp_path)}
    papermill.execute_notebook(path, tmp_path / "done.ipynb", given, progress_bar=False)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
