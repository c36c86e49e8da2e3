"""Running a notebook under papermill."""

from __future__ import annotations

import logging
import signal
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from .parameters import Values

if TYPE_CHECKING:
    from jupyter_client.manager import KernelManager


class Plan(NamedTuple):
    """A notebook, checked values to run it with, and whether it may run beside others."""

    notebook: Path
    values: Values
    folder: Path
    background: bool = False


class Stream(Protocol):
    def write(self, text: str, /) -> object: ...

    def flush(self) -> object: ...


def execute(
    plan: Plan, out: Stream, errors: Stream, managers: list[KernelManager] | None = None
) -> None:
    """The manager of its kernel is added to `managers`, so that another thread can stop it."""
    import papermill
    from nbclient.exceptions import DeadKernelError

    executed, began = plan.folder / plan.notebook.name, time.monotonic()
    if executed == plan.notebook:
        raise ValueError(f"output {plan.folder} would overwrite the notebook itself")
    plan.folder.mkdir(parents=True, exist_ok=True)
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    print(f"{plan.notebook.stem}: running", file=out, flush=True)
    try:
        papermill.execute_notebook(
            _literal(plan.notebook),
            _literal(executed),
            plan.values,
            kernel_name="python3",
            kernel_manager_class=_this_python([] if managers is None else managers),
            progress_bar=False,
            stdout_file=out,
            stderr_file=errors,
            shutdown_kernel="immediate",
            extra_arguments=["--IPKernelApp.log_level=ERROR"],
            on_notebook_start=_stop_on_signals,
        )
    except papermill.PapermillExecutionError as error:
        cause = error.evalue if error.ename == "ValueError" else f"{error.ename}: {error.evalue}"
        raise ValueError(f"{plan.notebook.stem}: {cause} (see {executed})") from None
    except DeadKernelError:
        raise ValueError(
            f"{plan.notebook.stem}: its kernel died, perhaps for lack of memory"
        ) from None
    seconds = time.monotonic() - began
    print(f"{plan.notebook.stem}: wrote {plan.folder} in {seconds:.0f} s", file=out, flush=True)


def _this_python(managers: list[KernelManager]) -> type:
    """With no folders to search, the kernel "python3" is this Python, never one of the user's."""
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class Manager(AsyncKernelManager):
        def __init__(self, **options: object) -> None:
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
            managers.append(self)

    return Manager


def _literal(path: Path) -> str:
    """papermill takes a path for a format string."""
    return str(path).replace("{", "{{").replace("}", "}}")


def _stop_on_signals(**_: object) -> None:
    """nbclient would swallow these signals and then fail with a traceback."""
    if threading.current_thread() is threading.main_thread():
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, signal.default_int_handler)
