"""Blocks of consecutive steps, which give the error bars when there are too few orbits.

This is the method of batch means. The steps of each orbit are cut into at most BLOCKS blocks, and
each GROUP_SIZE of these in a row make one group for the jackknife. When the orbits outgrow the
blocks, neighbours are joined in pairs. So the blocks depend on the orbits' length alone, and not
on where a run was interrupted.
"""

import numpy as np

FEW_ORBITS = 6  # with so few groups, the jackknife's error is itself uncertain by over 30 %
BLOCKS = 128
GROUP_SIZE = 8  # so there are 8 to 16 groups
SHORTEST = 8  # steps in a block


def length_for(age: int) -> int:
    """The length of the blocks for orbits of this many steps."""
    length = SHORTEST
    while length * BLOCKS < age:
        length *= 2
    return length


def joined(array: np.ndarray, factor: int, axis: int) -> np.ndarray:
    """Sum each `factor` neighbours along an axis, and fill the rest of the axis with zeros."""
    result = np.zeros(array.shape, array.dtype)
    old, new = array.swapaxes(0, axis), result.swapaxes(0, axis)
    for k, first in enumerate(range(0, len(old), factor)):
        new[k] = old[first : first + factor].sum(axis=0)
    return result
