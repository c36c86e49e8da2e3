"""The CF conventions for dates and missing values, where xarray does not apply them itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from xarray import DataArray

# The netCDF library's default fill values for integers. A byte has none.
INTEGER_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 2**32 - 1}
INTEGER_FILLS |= {"i8": -(2**63) + 2, "u8": 2**64 - 2}


def holds_dates(array: DataArray) -> bool:
    """Whether it holds numpy's dates, those of another calendar, or "days since" some date."""
    if array.dtype == object:
        return array.size > 0 and hasattr(array[(0,) * array.ndim].item(), "calendar")
    return array.dtype.kind in "mM" or " since " in str(array.attrs.get("units"))


def as_numbers(array: DataArray) -> DataArray:
    """Dates become the seconds since the earliest. Numbers stay as they are."""
    if array.dtype.kind in "mMO" and holds_dates(array):
        elapsed = np.array(array.values - array.min().values, "timedelta64[us]")
        array = array.copy(data=elapsed / np.timedelta64(1, "s")).drop_encoding()
    return array


def masked(array: DataArray) -> np.ndarray:
    """The values, with NaN for an integer's default fill and outside the valid range.

    Both are given in the numbers that the file holds, which may be scaled.
    """
    values, stored = array.values, array.encoding
    if "dtype" not in stored or values.dtype.kind not in "fiu":
        return values
    kind = np.dtype(stored["dtype"])
    raw = (values - np.float64(stored.get("add_offset", 0))) / stored.get("scale_factor", 1)
    raw = raw if kind.kind == "f" else np.rint(raw)
    limits = array.attrs.get("valid_min"), array.attrs.get("valid_max")
    missing = np.zeros(values.shape, bool)
    for limit, beyond in zip(
        array.attrs.get("valid_range", limits), (np.less, np.greater), strict=False
    ):
        if isinstance(limit, np.number | float | int):
            # Against the conventions, some files give the limits of packed integers as floats.
            missing |= beyond(raw if isinstance(limit, np.integer | int) else values, limit)
    if "_FillValue" not in stored and kind.str[1:] in INTEGER_FILLS:
        missing |= raw == INTEGER_FILLS[kind.str[1:]]
    return np.where(missing, np.nan, values) if missing.any() else values
