"""Where the notebooks, parameters and outputs are."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries a copy of the notebooks and parameters. A checkout has them beside the package.
TEMPLATE = PACKAGE / "project" if (PACKAGE / "project" / "notebooks").is_dir() else PACKAGE.parent


def root() -> Path | None:
    """The project that we are in, which is a folder with notebooks/ and params/."""
    here = Path.cwd()
    folders = [here, *here.parents, PACKAGE.parent]
    return next(
        (f for f in folders if (f / "notebooks").is_dir() and (f / "params").is_dir()), None
    )


def find(relative: str) -> Path:
    """The project's own copy of a file if there is one, or else ours."""
    own = (root() or TEMPLATE) / relative
    return own if own.exists() else TEMPLATE / relative


def trial_file(study: str) -> Path:
    """The parameters of a study's trial. Ours come first, since a user may have edited a copy."""
    ours = TEMPLATE / (relative := f"params/default/{study}.yaml")
    return ours if ours.is_file() else find(relative)


def output_folder(parameters: Mapping[str, object]) -> Path:
    """The parameter `output` if it is set, or else the folder of the parameter `profile`."""
    if output := parameters.get("output"):
        return Path(str(output)).expanduser().resolve()
    outputs = os.environ.get("RTLIB_OUTPUTS") or (root() or Path.cwd()) / "outputs"
    return Path(outputs).resolve() / str(parameters.get("profile") or "default")


def lay_out(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the notebooks and parameters into `folder`. Returns the files written and those kept."""
    written, kept = [], []
    patterns = "notebooks/*.ipynb", "notebooks/README.md", "params/*/*.yaml"
    for source in sorted(path for pattern in patterns for path in TEMPLATE.glob(pattern)):
        target = folder / source.relative_to(TEMPLATE)
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(source, "rb") as old, open(target, "xb") as new:
                shutil.copyfileobj(old, new)
            written.append(target)
        except FileExistsError:
            kept.append(target)
    return written, kept
