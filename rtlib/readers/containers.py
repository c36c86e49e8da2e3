"""The arrays in binary files: .npy, .npz, HDF5, netCDF and MATLAB's. Nothing is unpickled."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import cache, partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeAlias

import numpy as np

from .arrays import LazyArray
from .text import is_compressed, open_bytes

if TYPE_CHECKING:
    from h5py import Group
    from xarray import Dataset

Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]
Arrays: TypeAlias = Mapping[str, LazyArray]

HDF5 = b"\x89HDF\r\n\x1a\n"


def arrays_in(path: Path, stack: ExitStack) -> Arrays | None:
    """None for a text file. The arrays can be read until the stack is closed."""
    with open_bytes(path) as file:
        head = file.read(520)
    try:
        if head.startswith(b"\x93NUMPY"):
            return {
                "": _npy(partial(open_bytes, path), None if is_compressed(path) else path, stack)
            }
        for mark, reader in READERS.items():
            if head.startswith(mark):
                unpacked = (
                    _unpacked(partial(open_bytes, path), stack) if is_compressed(path) else path
                )
                return reader(unpacked, stack)
    except (OSError, ValueError, TypeError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is truncated, or is not an array of numbers ({error})") from None
    return None


def variables_of(dataset: Dataset) -> Arrays:
    return {str(name): LazyArray.labelled(array) for name, array in dataset.data_vars.items()}


def _unpacked(opener: Opener, stack: ExitStack) -> Path:
    """A temporary copy, which unlike a compressed stream can be read in any order."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rtlib-"))) / "unpacked"
    with opener() as packed, open(path, "wb") as copy:
        shutil.copyfileobj(packed, copy)
    return path


def _npy(opener: Opener, path: Path | None, stack: ExitStack) -> LazyArray:
    with opener() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
    if path and np.prod(shape):
        np.load(path, mmap_mode="r")  # refuses a truncated file, and objects
    unpacked = cache(lambda: path or _unpacked(opener, stack))
    # Mapped anew each time, so that the pages already read are let go.
    return LazyArray(
        shape, dtype, lambda block: np.array(np.load(unpacked(), mmap_mode="r")[block])
    )


def _npz(path: Path, stack: ExitStack) -> Arrays:
    archive = stack.enter_context(zipfile.ZipFile(path))
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise ValueError("it is an archive or a spreadsheet: unpack it, or save it as CSV")
    return {name[:-4]: _npy(partial(archive.open, name), None, stack) for name in names}


def _netcdf(path: Path, stack: ExitStack, engine: str = "scipy") -> Arrays:
    import xarray

    options = {"decode_times": False, "decode_timedelta": False, "cache": False}
    return variables_of(stack.enter_context(xarray.open_dataset(path, engine=engine, **options)))  # type: ignore[arg-type]


def _hdf5(path: Path, stack: ExitStack) -> Arrays:
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))
    if "_NCProperties" in file.attrs and (found := _netcdf(path, stack, "h5netcdf")):
        return found
    return datasets_of(file)


def datasets_of(group: Group) -> Arrays:
    import h5py

    items: dict[str, h5py.Dataset] = {}
    group.visititems(items.__setitem__)
    return {
        name: LazyArray(item.shape, item.dtype, item.__getitem__)
        for name, item in items.items()
        if isinstance(item, h5py.Dataset) and item.shape
    }


def _matlab(path: Path, stack: ExitStack) -> Arrays:
    """Version 7.3 is HDF5 with the axes reversed. An older one cannot be read in pieces."""
    import h5py
    from scipy import io

    if h5py.is_hdf5(path):
        found = {
            name: _reversed(each) for name, each in _hdf5(path, stack).items() if name[0] != "#"
        }
    else:
        load = cache(lambda name: io.loadmat(path, variable_names=[name])[name])

        def read(name: str, block: tuple[slice, ...]) -> np.ndarray:
            if np.iscomplexobj(load(name)):
                raise ValueError(f"{name} in {path} must be real numbers, not complex ones")
            return load(name)[block]

        found = {
            name: LazyArray(shape, np.dtype(float), partial(read, name))
            for name, shape, kind in io.whosmat(path)
            if kind not in ("char", "cell", "struct", "sparse", "object")
        }
    return {name: _flat_if_vector(each) for name, each in found.items()}


def _reversed(stored: LazyArray) -> LazyArray:
    return LazyArray(stored.shape[::-1], stored.dtype, lambda block: stored.read(block[::-1]).T)


def _flat_if_vector(stored: LazyArray) -> LazyArray:
    """MATLAB has no arrays of one axis."""
    if len(stored.shape) != 2 or 1 not in stored.shape:
        return stored
    is_row = stored.shape[0] == 1

    def read(block: tuple[slice, ...]) -> np.ndarray:
        return stored.read((slice(None), *block) if is_row else (*block, slice(None))).ravel()

    return LazyArray((max(stored.shape),), stored.dtype, read)


READERS: dict[bytes, Callable[[Path, ExitStack], Arrays]] = {
    b"PK\x03\x04": _npz,
    HDF5: _hdf5,
    b"CDF\x01": _netcdf,
    b"CDF\x02": _netcdf,
    b"MATLAB 5.0 MAT": _matlab,
    b"MATLAB 7.3 MAT": _matlab,
}
