"""Running a notebook under papermill, in a thread, so that it can be stopped in good order."""

from __future__ import annotations

import asyncio
import logging
import math
import threading
import time
from collections.abc import Coroutine
from concurrent import futures
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

from .parameters import Values

if TYPE_CHECKING:
    from jupyter_client.manager import AsyncKernelManager
    from nbformat import NotebookNode

# An interrupted kernel writes its checkpoint. One that has not ended after all these is killed.
INTERRUPTS = 6
INTERRUPT_TIMEOUT = 5.0  # seconds after each


class Plan(NamedTuple):
    """A notebook, checked values to run it with, and what its tags allow."""

    notebook: Path
    values: Values
    folder: Path
    background: bool = False
    imports_early: bool = False


class Stream(Protocol):
    def write(self, text: str, /) -> object: ...

    def flush(self) -> object: ...


class Execution:
    """One run of a notebook.

    Its kernel starts at once, and runs any first cells that have the tag "imports". The other cells
    wait for `begin`.
    """

    def __init__(self, plan: Plan, out: Stream, errors: Stream) -> None:
        import papermill  # noqa: F401  Two threads that import it at once can deadlock.

        self._manager: AsyncKernelManager | None = None
        self._started = self._is_cancelled = False
        self._may_go_on, self._began = threading.Event(), math.nan
        self._copy = plan.folder / plan.notebook.name  # papermill overwrites it at once
        self._earlier_copy = self._copy.read_bytes() if self._copy.is_file() else None
        self.has_stored_its_runs = False  # until it is past the cell with the tag "runs-stored"
        thread = futures.ThreadPoolExecutor(1)
        self._outcome = thread.submit(self._run, plan, out, errors)
        thread.shutdown(wait=False)

    def begin(self) -> None:
        self._began = time.monotonic()
        self._may_go_on.set()

    @property
    def has_begun(self) -> bool:
        return not math.isnan(self._began)

    def ends_within(self, seconds: float) -> bool:
        return bool(futures.wait([self._outcome], seconds).done)

    @property
    def has_succeeded(self) -> bool:
        return self._outcome.done() and self._outcome.exception() is None

    def raise_any_error(self) -> None:
        self._outcome.result()

    def interrupt(self) -> None:
        """Interrupt the kernel, as Ctrl-C does, and let no further cell start."""
        self._cancel()
        if self._started and self._manager and not self._outcome.done():
            with suppress(RuntimeError):  # it has just ended
                asyncio.run(cast(Coroutine, self._manager.interrupt_kernel()))

    def kill(self) -> None:
        self._cancel()
        while not self.ends_within(0.1):  # its kernel may have yet to start
            if process := getattr(self._manager and self._manager.provisioner, "process", None):
                process.kill()
        if not self.has_begun:
            self._put_back_earlier_copy()

    def _put_back_earlier_copy(self) -> None:
        if self._earlier_copy is None:
            self._copy.unlink(missing_ok=True)
        else:
            self._copy.write_bytes(self._earlier_copy)

    def _run(self, plan: Plan, out: Stream, errors: Stream) -> None:
        import papermill
        from nbclient.exceptions import DeadKernelError

        name, executed = plan.notebook.stem, self._copy
        if executed == plan.notebook:
            raise ValueError(f"output {plan.folder} would overwrite the notebook itself")
        plan.folder.mkdir(parents=True, exist_ok=True)
        logging.getLogger("papermill").setLevel(logging.CRITICAL)
        print(f"{name}: running", file=out, flush=True)
        try:
            papermill.execute_notebook(
                _literal(plan.notebook),
                _literal(executed),
                plan.values,
                kernel_name="python3",
                kernel_manager_class=self._this_python(),
                progress_bar=False,
                stdout_file=out,
                stderr_file=errors,
                shutdown_kernel="immediate",
                extra_arguments=["--IPKernelApp.log_level=ERROR"],
                on_notebook_start=self._note_start,
                on_cell_execute=self._wait_unless_imports,
                on_cell_executed=self._note_cell,
            )
        except papermill.PapermillExecutionError as error:
            kind = "" if error.ename == "ValueError" else f"{error.ename}: "
            raise ValueError(f"{name}: {kind}{error.evalue} (see {executed})") from None
        except DeadKernelError:
            raise ValueError(f"{name}: its kernel died, perhaps for lack of memory") from None
        seconds = time.monotonic() - self._began
        print(f"{name}: wrote {plan.folder} in {seconds:.0f} s", file=out, flush=True)

    def _note_start(self, **_: object) -> None:
        self._started = True

    def _wait_unless_imports(self, cell: NotebookNode, **_: object) -> None:
        if "imports" not in cell.metadata.get("tags", []):
            self._may_go_on.wait()
        if self._is_cancelled:
            raise futures.CancelledError

    def _cancel(self) -> None:
        self._is_cancelled = True
        self._may_go_on.set()

    def _note_cell(self, cell: NotebookNode, execute_reply: dict, **_: object) -> None:
        is_tagged = "runs-stored" in cell.metadata.get("tags", [])
        self.has_stored_its_runs |= is_tagged and execute_reply["content"]["status"] == "ok"

    def _this_python(self) -> type:
        """With no folders to search, the kernel "python3" is this Python, never the user's."""
        from jupyter_client.kernelspec import KernelSpecManager
        from jupyter_client.manager import AsyncKernelManager

        execution = self

        class Manager(AsyncKernelManager):
            def __init__(self, **options: object) -> None:
                super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
                execution._manager = self

        return Manager


def stop(executions: list[Execution]) -> None:
    """Interrupt those that are running, until they end. A second Ctrl-C kills them at once."""
    try:
        for _ in range(INTERRUPTS):
            for each in executions:
                each.interrupt()
            if all(each.ends_within(INTERRUPT_TIMEOUT) for each in executions):
                break
    finally:
        for each in executions:
            each.kill()


def _literal(path: Path) -> str:
    """papermill takes a path for a format string."""
    return str(path).replace("{", "{{").replace("}", "}}")
