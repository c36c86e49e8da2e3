"""What every old checkpoint must do when it goes on."""

import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import xarray

import rtlib as rt


def resume(call, file):
    """The result of a call that must start from this file, and whether it warned of arithmetic."""
    with (
        mock.patch.object(xarray, "load_dataset", wraps=xarray.load_dataset) as load,
        warnings.catch_warnings(record=True) as said,
    ):
        warnings.simplefilter("always")
        result = call()
    assert [Path(each.args[0].name) for each in load.call_args_list] == [file], "began afresh"
    return result, any("other arithmetic" in str(each.message) for each in said)


def has_kept_the_counts(before, after):
    """Whether the later result has all the cycles, or all the escapes, of the earlier one."""
    if isinstance(before, list):
        return all(map(has_kept_the_counts, before, after))
    if isinstance(before, rt.Tail):
        reached = np.arange(1, before.horizon + 1)
        return np.array_equal(after.survival(reached), before.survival(reached))
    if isinstance(before, rt.Run):
        old, new = (each.histogram.recurrences.to_series() for each in (before, after))
        return (new.reindex(old.index) >= old).all()
    old, new = np.ravel(before.times), np.ravel(after.times)
    return (new[: len(old)] == old)[~np.isnan(old)].all()
