"""Calls whose arithmetic has been corrected since their files were stored, in tests/data/corrected.

Run as a script with a release, this stores its files: `python calls_corrected.py FOLDER`.
"""

import gzip
import sys
import warnings
from pathlib import Path

import numpy as np
from calls_1_1_0 import STRIP, direct

import rtlib as rt


def with_log10(x, y):
    y = y + np.log10(2 + rt.sin2pi(x)) * 3
    return x + y, y


def wrongly_traced(x, y):
    y = y + 0.8 * rt.sin2pi(x) + 0.1 * ((np.abs(x) < 0.02) + (np.abs(y) < 0.02))
    return x + y, y


def field(x, y):
    return 1 + 0 * x, np.log2(2 + rt.sin2pi(x))


def thin(x, y):
    return np.log10(x + 1) < 0.05


CALLS = {
    "retraced": direct(lambda: rt.Map(with_log10)),
    "untraced": direct(lambda: rt.Map(wrongly_traced)),
    "flow": direct(lambda: rt.Flow(field, dt=0.37)),
    "predicate": direct(rt.StandardMap, STRIP | rt.Predicate(thin)),
}


class Kick:
    def __init__(self, k):
        self.k = k


def with_object(k):
    kick = Kick(k)
    return direct(lambda: rt.Map(lambda x, y: (2 * x - y + kick.k * rt.sin2pi(x), x)))


def trapped(count, **more):
    return rt.trapped(rt.Map(with_log10), STRIP, (40, 400), count, orbits=16, transient=0, **more)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rt.RecurrenceWarning)
    for name, call in (CALLS | {"with-object": with_object(0.7), "trapped": trapped}).items():
        call(10 if name == "trapped" else 2000, checkpoint=f"{sys.argv[1]}/{name}/")
        for file in list(Path(sys.argv[1], name).iterdir()):
            if file.suffix == ".nc":
                file.with_suffix(".nc.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))
            file.unlink()
