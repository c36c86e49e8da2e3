"""The arrays in binary files: .npy, .npz, HDF5, netCDF and MATLAB's. Nothing is unpickled."""

from __future__ import annotations

import importlib.util
import pickletools
import re
import shutil
import tempfile
import warnings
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
    import h5py
    from xarray import Dataset

Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]
Arrays: TypeAlias = Mapping[str, LazyArray]

NUMERIC = {"", "double", "single", "logical"}  # MATLAB's classes of arrays, and none
NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def arrays_in(path: Path, stack: ExitStack) -> Arrays | None:
    """None for a text file. The arrays can be read until the stack is closed."""
    if path.is_dir():
        raise ValueError(
            f"{path} is a folder. If it is a zarr store, pass xarray.open_zarr(path). For the "
            f"files in it, pass a pattern such as '{path / '*.csv'}'"
        )
    with open_bytes(path) as file:
        head = file.read(4104)
    opener = partial(open_bytes, path)
    try:
        if head.startswith(b"\x93NUMPY"):
            return {"": _npy(opener, None if is_compressed(path) else path, stack)}
        if reader := _reader_for(head, path):
            return reader(_unpacked(opener, stack) if is_compressed(path) else path, stack)
    except (OSError, ValueError, TypeError, IndexError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is truncated, or is not an array of numbers ({error})") from None
    return None


def _reader_for(head: bytes, path: Path) -> Callable[[Path, ExitStack], Arrays] | None:
    is_matlab_4 = ".mat" in path.suffixes and head[:4].count(0) >= 2  # it has no mark
    if re.match(rb"MATLAB \d\.\d MAT", head) or is_matlab_4:
        return _matlab
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048, 4096)):
        return _hdf5
    if head.startswith(b"CDF\x05"):
        if not importlib.util.find_spec("netCDF4"):
            raise ValueError("it is a CDF-5 file, which needs `pip install netCDF4`")
        return partial(_netcdf, engine="netcdf4")
    return {b"PK\x03\x04": _npz, b"CDF\x01": _netcdf, b"CDF\x02": _netcdf}.get(head[:4])


def variables_of(dataset: Dataset, group: str = "") -> Arrays:
    """The data variables, and the coordinates."""
    return {
        f"{group}{name}": LazyArray.labelled(dataset[name])._replace(
            on_request=name in dataset.coords
        )
        for name in dataset.variables
    }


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
    """xarray masks and scales each variable by the CF rules, in every group."""
    import xarray

    if engine == "h5netcdf":
        groups = xarray.open_groups(path, engine=engine, decode_cf=False, phony_dims="sort")
    else:
        groups = {"/": xarray.open_dataset(path, engine=engine, decode_cf=False, cache=False)}
    found: dict[str, LazyArray] = {}
    for group, raw in groups.items():
        stack.callback(raw.close)
        for variable in raw.variables.values():  # or xarray would unpack them into whole numbers
            for name in {"scale_factor", "add_offset"} & {*variable.attrs}:
                variable.attrs[name] = 1.0 * variable.attrs[name]
        with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
            decoded = xarray.decode_cf(raw, decode_times=False, decode_timedelta=False)
        found |= variables_of(decoded, f"{group}/".lstrip("/"))
    return found


def _hdf5(path: Path, stack: ExitStack) -> Arrays:
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))
    marks = {"_Netcdf4Dimid", "_FillValue", "missing_value", "scale_factor"}
    if "_NCProperties" in file.attrs or file.visititems(lambda _, x: marks & {*x.attrs} or None):
        return _netcdf(path, stack, "h5netcdf")
    return datasets_of(file)


def datasets_of(group: h5py.Group) -> Arrays:
    import h5py

    items: dict[str, h5py.Dataset] = {}
    group.visititems(items.__setitem__)
    found = {}
    for name, item in items.items():
        if not isinstance(item, h5py.Dataset) or not item.shape or "_i_table" in name:
            continue  # a group, a scalar, or an index that PyTables keeps
        if item.attrs.get("MATLAB_empty") or _text(item.attrs.get("MATLAB_class")) not in NUMERIC:
            continue
        found[name] = LazyArray(item.shape, item.dtype, item.__getitem__)
        if "values_block_0_kind" in item.attrs:
            found[name] = _pandas_table(item, found[name])
    return found


def _text(attribute: object) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute or "")


def _pandas_table(item: h5py.Dataset, table: LazyArray) -> LazyArray:
    """pandas keeps columns in blocks, and their names as a pickle, which we scan but never run."""
    columns = {}
    for field, block in table.fields().items():
        if field.startswith("values_block") and block.dtype.kind in "fi":
            operations = pickletools.genops(bytes(item.attrs[f"{field}_kind"]))
            names = [str(arg) for op, arg, _ in operations if op.name in ("UNICODE", "INT", "LONG")]
            for k, name in enumerate(names):
                read = partial(lambda of, k, rows: of.read((*rows, k)), block, k)
                columns[name] = LazyArray(table.shape, block.dtype, read)
    return LazyArray.stacked(list(columns.values()), list(columns))


def _matlab(path: Path, stack: ExitStack) -> Arrays:
    """Version 7.3 is HDF5 with the axes reversed. An older one cannot be read in pieces."""
    import h5py
    from scipy import io

    if h5py.is_hdf5(path):
        arrays = datasets_of(stack.enter_context(h5py.File(path, "r")))
        found = {name: _reversed(each) for name, each in arrays.items() if name[0] != "#"}
    else:
        with warnings.catch_warnings(action="ignore"):  # about objects, which are left out
            workspace = io.loadmat(path)
        for name, struct in list(workspace.items()):
            if type(struct) is np.ndarray and struct.size == 1:
                workspace |= {f"{name}/{k}": struct[k].item() for k in struct.dtype.names or ()}
        found = {
            name: LazyArray.in_memory(each)
            for name, each in workspace.items()
            if type(each) is np.ndarray and each.dtype.kind in "fiubc" and name[:2] != "__"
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
