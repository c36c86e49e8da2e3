"""What the engine needs: numba's loops, the layout of the vectors, and the noise."""

from .vector.bounds import eliminate_range_checks
from .vector.failures import raise_pending_failure
from .vector.intrinsics import (
    cached,
    helper,
    interpreted,
    is_compiled,
    leading_zeros,
    popcount,
    prefetch,
    rarely,
    run,
    trailing_zeros,
)
from .vector.layout import NARROW, ROW, SLIM, TILE, WIDE
from .vector.noise import keys_for_step, noise_keys, step_noise
from .vector.notices import Bar, notices_silenced
from .vector.program import lacks_fma, rows, runtime_argument
