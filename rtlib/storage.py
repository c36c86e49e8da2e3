"""Reading and writing netCDF files, so that no failure can harm one that exists."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from .version import __version__

FORMAT_VERSION = 1


def plain(setup: dict[str, Any]) -> dict[str, Any]:
    """A copy that compares equal to what a file gives back."""
    return json.loads(json.dumps(setup))


def differences(a: dict[str, Any], b: dict[str, Any], ignore: tuple[str, ...] = ()) -> str:
    """What two setups disagree on, in words; empty if nothing."""
    a, b, found = plain(a), plain(b), []
    for key in sorted((a.keys() | b.keys()) - set(ignore)):
        if (x := a.get(key)) == (y := b.get(key)):
            continue
        if isinstance(x, dict) and isinstance(y, dict):
            found.append(f"{key}: {differences(x, y)}")
        else:
            found.append(f"{key} {x!s:.90} against {y!s:.90}")
    return "; ".join(found)


def dataset(variables: dict, coords: dict, setup: dict[str, Any], **attrs: Any) -> Any:
    import xarray

    attrs |= {"format": "rtlib", "format_version": FORMAT_VERSION, "rtlib_version": __version__}
    attrs |= {"parameters": json.dumps(setup)} | (
        {"seed": setup["seed"]} if "seed" in setup else {}
    )
    return xarray.Dataset(variables, coords, attrs)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The right to write `path`. The system withdraws it when its holder dies."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise BlockingIOError(f"{path} is in use by another process or run") from None
    try:
        yield
    finally:
        lock.release()


def save(data: Any, path: str | os.PathLike) -> None:
    with locked(target := Path(path).expanduser().resolve()):
        write(data, target)


def write(data: Any, path: Path, compress: bool = True) -> None:
    """Replace `path` in one step. The caller holds the lock."""
    options = {"fletcher32": True} | (
        {"zlib": True, "complevel": 1, "shuffle": True} if compress else {}
    )
    encoding = {name: dict(options) for name, values in data.items() if values.ndim and values.size}
    content = data.to_netcdf(engine="h5netcdf", encoding=encoding)  # HDF5 handles a full disk badly
    partial = path.with_name(f".{path.name}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}. What was stored there is untouched"
        raise OSError(error.errno, message) from None
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in making sense of `path` as damage to it."""
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        why = " ".join(str(error).split())[:100]
        raise ValueError(f"{path} is truncated, damaged or not an rtlib file ({why})") from None


def read(path: Path) -> tuple[dict[str, Any], Any]:
    """A file's setup and its data. It holds numbers and JSON, and nothing is executed."""
    import xarray

    with open(path, "rb") as file, reading(path):
        data = xarray.load_dataset(file, engine="h5netcdf", decode_cf=False, phony_dims="sort")
        if data.attrs.get("format") != "rtlib":
            raise ValueError("it lacks the attribute format = rtlib")
        version = int(data.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this rtlib's "
            f"({FORMAT_VERSION}): upgrade rtlib"
        )
    with reading(path):
        return dict(json.loads(data.attrs["parameters"])), data
