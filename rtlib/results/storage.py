"""Reading and writing netCDF files, so that no failure can harm one that exists."""

from __future__ import annotations

import errno
import glob
import io
import json
import os
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import filelock
import numpy as np

from ..version import __version__
from . import interrupts
from .setup import Setup

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT_VERSION = 2  # the newest. A file that needs nothing of it is marked 1, for older releases
CHUNK = 2**15  # numbers that are compressed together
NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP
LEASE = 30.0  # seconds without renewal, after which its holder is taken for dead
WINDOWS_IN_USE = 5, 32  # Windows' error codes for a file that a reader has open

FilePath: TypeAlias = str | os.PathLike[str]


def random_streams() -> str:
    """A sample of each kind of draw that we take from numpy, which may change them one day."""
    generator = np.random.default_rng([1, 2])
    draws = generator.random(), generator.uniform(-1, 1), *generator.permutation(5)
    return " ".join(map(str, draws))


def with_setup(data: Dataset, setup: Mapping[str, object]) -> Dataset:
    """The data with the attributes that make it an rtlib file."""
    is_new = "clock" in setup or "causes" in data or "density_steps" in data.attrs
    return data.assign_attrs(
        format="rtlib",
        format_version=FORMAT_VERSION if is_new else 1,
        rtlib_version=__version__,
        random_streams=random_streams(),
        parameters=json.dumps(setup),
        **({"seed": setup["seed"]} if "seed" in setup else {}),
    )


@contextmanager
def locked(path: Path) -> Iterator[Callable[[], bool]]:
    """Take the sole right to write `path`, and give a function that says whether we still have it.

    The right lapses if this process dies. A lease also lapses while the process is suspended.
    """
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = _acquired(path)
    except filelock.Timeout:
        raise BlockingIOError(f"{path} is in use by another process or run") from None
    try:
        # An earlier holder may have been suspended just before it renames its new file.
        for partial in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 32}.partial"):
            partial.unlink(missing_ok=True)
        ours = _lease_holder(lock)
        yield lambda: _lease_holder(lock) == ours
    finally:
        lock.release()


def _acquired(path: Path) -> filelock.BaseFileLock:
    """Take the file system's lock or, if it has none, a lease that is renewed until released."""
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
        return lock
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
    lease = filelock.SoftFileLease(path.with_name(f".{path.name}.lease"), lease_duration=LEASE)
    lease.acquire(timeout=1.5 * LEASE)
    return lease


def _lease_holder(lock: filelock.BaseFileLock) -> bytes | None:
    """The text of a lease's file, which holds a random token. A true lock has no such text."""
    if isinstance(lock, filelock.SoftFileLease):
        with suppress(FileNotFoundError):
            return Path(lock.lock_file).read_bytes()
    return None


def save(data: Dataset, path: FilePath) -> None:
    with locked(target := Path(path).expanduser().resolve()) as is_ours:
        write(data, target, is_ours)


@interrupts.held_back()
def write(data: Dataset, path: Path, is_ours: Callable[[], bool], compress: bool = True) -> None:
    """Replace `path` in one step. `is_ours` comes from `locked`."""
    options: dict[str, object] = {"fletcher32": True}
    if compress:
        options |= {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {
        name: options | {"chunksizes": _chunk_shape(values.shape)}
        for name, values in data.items()
        if values.ndim and values.size
    }
    content = _in_memory(data, encoding)  # HDF5 handles a full disk badly
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        # A successor that takes over after this check removes `partial`, so the rename fails.
        if not is_ours():
            raise OSError(errno.ENOLCK, "another process took it over while this one was suspended")
        _replace(partial, path)
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}. What was stored there is untouched"
        raise OSError(error.errno, message) from None
    finally:
        partial.unlink(missing_ok=True)


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """As many whole rows as fit. The small squares that h5py would choose are slower."""
    sides, room = list[int](), CHUNK
    for size in reversed(shape):
        sides.insert(0, min(size, room))
        room //= sides[0]
    return tuple(sides)


def _in_memory(data: Dataset, encoding: Mapping[Hashable, object]) -> bytes:
    """The file's bytes. `to_netcdf` would ask any open Dask client for a lock, and fail."""
    from xarray.backends import H5NetCDFStore

    buffer = io.BytesIO()
    with H5NetCDFStore.open(buffer, mode="w", lock=False) as store:
        data.dump_to_store(store, encoding=encoding)
    return buffer.getvalue()


def _replace(new: Path, old: Path) -> None:
    """Windows refuses while someone reads the old file, so wait up to a minute for them."""
    for _ in range(600):
        try:
            return os.replace(new, old)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in WINDOWS_IN_USE:
                raise
            time.sleep(0.1)
    os.replace(new, old)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in making sense of `path` as damage to it."""
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        why = " ".join(str(error).split())[:100]
        raise ValueError(f"{path} is truncated, damaged or not an rtlib file ({why})") from None


@interrupts.held_back()
def read(path: Path) -> tuple[Setup, Dataset]:
    """A file's setup and its data. It holds numbers and JSON, and nothing is executed."""
    import xarray

    # A run's map of times is only for readers without rtlib, and is the slowest to unpack.
    setup = read_header(path)
    derived = ["poincare_time"] if setup["method"] == "direct" else []
    with open(path, "rb") as file, reading(path):
        data = xarray.load_dataset(
            file, engine="h5netcdf", decode_cf=False, phony_dims="sort", drop_variables=derived
        )
    return _setup(path, data.attrs), data


@interrupts.held_back()
def read_header(path: Path) -> Setup:
    """A file's setup, which is far quicker to read than its data."""
    import h5py

    with open(path, "rb") as file, reading(path), h5py.File(file) as content:
        attrs = dict(content.attrs)
    attrs = {k: v.decode() if isinstance(v, bytes) else v for k, v in attrs.items()}
    return _setup(path, attrs)


def _setup(path: Path, attrs: Mapping[str, object]) -> Setup:
    with reading(path):
        if attrs.get("format") != "rtlib":
            raise ValueError("it lacks the attribute format = rtlib")
        version = int(str(attrs["format_version"]).strip("[]"))
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this rtlib's "
            f"({FORMAT_VERSION}): upgrade rtlib"
        )
    with reading(path):
        setup: Setup = json.loads(str(attrs["parameters"]))
        _ = setup["method"]  # a setup without a method is damaged
    return setup
