"""The CF conventions for dates and missing values, where xarray does not apply them itself."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from xarray import DataArray

NETCDF_FILL = 9.969209968386869e36  # stands wherever nothing was written, and is never a point
# The netCDF library's default fills for integers. A byte has none, since 255 is often a value.
DEFAULT_FILLS: dict[str, float] = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 2**32 - 1}
DEFAULT_FILLS |= {"i8": -(2**63) + 2, "u8": 2**64 - 2, "f4": NETCDF_FILL, "f8": NETCDF_FILL}
SECONDS_IN = {
    "ms|milli": 1e-3,
    "us|micro": 1e-6,
    "n": 1e-9,
    "s": 1,
    "mi": 60,
    "h": 3600,
    "d": 86400,
}
SECONDS_IN |= {"w": 604800, "mo": 2629746, "y|common": 31556952}


def seconds_in(attrs: Mapping[str, object]) -> float:
    """The seconds in 1, if the units are such as "days since 2000-01-01"; or else 0."""
    units = str(attrs.get("units"))
    sizes = (size for name, size in SECONDS_IN.items() if re.match(name, units, re.I))
    return next(sizes, 0) if " since " in units else 0


@np.errstate(over="ignore", invalid="ignore")
def masked(array: DataArray) -> np.ndarray:
    """The values, with NaN for the default fill and outside the valid range.

    Those are given in the numbers that the file holds. So they are unpacked just as the values
    were, which rounds them alike.
    """
    values, stored = array.values, array.encoding
    if "dtype" not in stored or values.dtype.kind not in "fiu":
        return values
    kind, is_unsigned = np.dtype(stored["dtype"]), str(stored.get("_Unsigned")).lower() == "true"

    def unpacked(number: object) -> np.ndarray:
        raw = np.array([number]).astype(kind)
        found = raw.astype(f"u{kind.itemsize}" if is_unsigned else kind).astype(values.dtype)
        found *= stored.get("scale_factor", 1)
        found += stored.get("add_offset", 0)
        return found

    missing, sign = np.zeros(values.shape, bool), np.sign(stored.get("scale_factor", 1))
    limits = array.attrs.get("valid_min"), array.attrs.get("valid_max")
    for limit, side in zip(array.attrs.get("valid_range", limits), (-1, 1), strict=False):
        if isinstance(limit, np.floating | float) and kind.kind != "f":
            # Against the conventions, some files give these limits in unpacked numbers.
            missing |= side * values.astype(float) > side * limit
        elif isinstance(limit, np.number | float | int):
            is_held = kind.kind == "f" or is_unsigned or np.array(limit).astype(kind) == limit
            beyond = np.greater if side * sign > 0 else np.less
            missing |= beyond(values, unpacked(limit)) & is_held
    fills = list(np.ravel(stored.get("missing_value", []))) * is_unsigned  # xarray misses those
    if "_FillValue" not in stored and kind.str[1:] in DEFAULT_FILLS and not is_unsigned:
        fills.append(DEFAULT_FILLS[kind.str[1:]])
    for fill in fills:
        missing |= values == unpacked(fill)
    return np.where(missing, np.nan, values) if missing.any() else values
