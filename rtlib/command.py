"""The `rtlib` command."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .version import __version__
from .workflow import parameters, project
from .workflow.execution import Plan
from .workflow.parameters import Values
from .workflow.schedule import execute_all
from .workflow.sweeps import execute_sweep


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def main(arguments: list[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # a file in cp1252 has no β
            stream.reconfigure(errors="backslashreplace")
    # JupyterLab installs this checker of IRIs, which no notebook needs. jsonschema does without it
    # if it is missing, and otherwise spends two seconds on importing it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    # argparse takes -1e-4 for an option. A leading space makes it a value, and is stripped later.
    words = [
        f" {w}" if w[:1] == "-" and w[1:2] in tuple("0123456789.") else w
        for w in (sys.argv[1:] if arguments is None else arguments)
    ]
    try:
        options = _parser().parse_args(words)
        if options.command == "init":
            written, kept = project.lay_out(Path(options.folder))
            print(f"{options.folder}: wrote {len(written)} files and kept {len(kept)}")
        else:
            # Every plan is checked before the first is run.
            plans = (_figures if options.command == "figures" else _runs)(options)
            for number in signal.SIGINT, signal.SIGTERM:
                signal.signal(number, signal.default_int_handler)
            if swept := [name for name, *_ in getattr(options, "sweep", [])]:
                execute_sweep(plans, swept)
            else:
                execute_all(plans)
    except (ValueError, OSError) as error:
        print("rtlib: error:", " ".join(str(error).split()), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(
            "\nrtlib: stopped. The same command resumes from the last checkpoint", file=sys.stderr
        )
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="rtlib", description="Poincaré recurrence statistics, from notebooks.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    figures = commands.add_parser("figures", help="regenerate figures")
    figures.add_argument(
        "names", nargs="*", metavar="NUMBER", help="1 to 6 (all by default), or a notebook's name"
    )
    figures.add_argument(
        "--profile",
        default="quick",
        help="quick (the default), paper, or your own folder in params/",
    )
    run = commands.add_parser("run", help="run one notebook")
    run.add_argument("notebook", help="a path, or a name such as figure4")
    run.add_argument(
        "-f",
        dest="files",
        action="append",
        default=[],
        metavar="PARAMS.yaml",
        help="a file of parameters",
    )
    run.add_argument(
        "-p",
        dest="pairs",
        action="append",
        default=[],
        nargs=2,
        metavar=("NAME", "VALUE"),
        help="one parameter, which overrides the file",
    )
    run.add_argument(
        "--sweep",
        action="append",
        default=[],
        nargs="+",
        metavar=("NAME", "VALUE"),
        help="run once for each value, each into its own folder, and join the tables",
    )
    for command in figures, run:
        command.add_argument(
            "--output", metavar="DIR", help="write here instead of outputs/<profile>"
        )
        command.add_argument(
            "--workers", metavar="N", help="threads (one for each core by default)"
        )
        command.add_argument(
            "--scheduler", metavar="ADDRESS", help="a Dask scheduler to compute on"
        )
    commands.add_parser("init", help="lay out notebooks and parameters to edit").add_argument(
        "folder", metavar="DIR"
    )
    return parser


def _figures(options: argparse.Namespace) -> list[Plan]:
    plans = []
    for name in options.names or "123456":
        notebook = _notebook(name)
        file = project.find(f"params/{options.profile}/{notebook.stem}.yaml")
        if not file.is_file():
            raise ValueError(
                f"profile {options.profile!r} has no params/{options.profile}/{file.name}"
            )
        plans.append(
            _plan(notebook, parameters.read_file(file) | {"profile": options.profile}, options)
        )
    return plans


def _runs(options: argparse.Namespace) -> list[Plan]:
    notebook = _notebook(options.notebook)
    given: Values = {}
    for file in options.files:
        given |= parameters.read_file(Path(file))
    names = [name for name, *_ in options.pairs + options.sweep]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"{name} is given twice")
    points: list[dict[str, str]] = [{}]
    for name, *values in options.sweep:
        if not values:
            raise ValueError(f"--sweep {name} needs one or more values")
        if name == "output":
            raise ValueError("--sweep output cannot be: a sweep names its own folders")
        points = [point | {name: value} for point in points for value in values]
    plans = [
        _plan(notebook, given | dict(options.pairs) | p, options, swept=list(p)) for p in points
    ]
    if len({plan.folder for plan in plans}) < len(plans):
        raise ValueError(f"--sweep {' and '.join(points[0])} has the same value twice")
    return plans


def _notebook(name: str) -> Path:
    if Path(name).is_file():
        return Path(name).resolve()
    stem = f"figure{name}" if name.isdigit() else name.removesuffix(".ipynb")
    if not (path := project.find(f"notebooks/{stem}.ipynb")).is_file():
        known = sorted(file.stem for file in project.find("notebooks").glob("*.ipynb"))
        raise ValueError(f"there is no notebook {name.strip()!r}; there are {', '.join(known)}")
    return path


def _plan(
    notebook: Path, given: Values, options: argparse.Namespace, swept: Sequence[str] = ()
) -> Plan:
    import nbformat

    try:
        cells = nbformat.read(notebook, 4).cells
        tagged = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
        defaults = parameters.assignments("\n".join(tagged))
    except Exception as error:
        raise ValueError(
            f"{notebook} is not a notebook with a readable parameters cell: {error}"
        ) from None
    flags = {k: v for k in ("workers", "scheduler") if (v := getattr(options, k)) is not None}
    values = parameters.clean(given | flags, defaults)
    output = {"output": options.output} if options.output else {}
    folder = project.output_folder(defaults | values | output)
    for name in swept:
        listed = value if isinstance(value := values[name], list) else [value]
        folder /= f"{name}={'_'.join(map(str, listed))}".replace(os.sep, "_")
    if "output" in defaults or output or swept:  # a Chapter heeds it even if it is not declared
        values |= {"output": str(folder)}
    is_study = project.trial_file(notebook.stem).is_file()
    if swept and is_study and (defaults | values).get("profile") == "default":
        values["profile"] = "sweep"  # a trial would put the published tables into the joint ones
    tags = [tag for cell in cells for tag in cell.metadata.get("tags", [])]
    return Plan(notebook, values, folder, "background" in tags, "imports" in tags)
