import numpy as np

import rtlib as rt
from rtlib.results.survival import Curve


def known(p, longest, wobble=0.0):
    """A curve with the values p(τ). Its samples differ from them by the share `wobble`."""
    tau = np.arange(1, longest + 1)
    return rt.Survival(Curve(tau, np.array([p(tau) * (1 + k * wobble) for k in (0, 1, -1)])))
