"""How a field depends on the time: whether it does, with what period, and where it has pulses.

Error control sees the field only at the points that a substep samples, and a short pulse can fall
between them. So the drive is scanned beforehand, and cut at knots into pieces on which it is
smooth. No substep crosses a knot.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ... import checks
from ...compiler import Program, Rule
from ...compiler.ops import (
    Symbol,
    address_of,
    as_formula,
    at_most,
    floor,
    from_integer,
    functions_of_one_input,
    has_a_factor_zero,
    input_symbol,
    inputs_of,
    integer,
    is_flag,
    item_of,
    real,
    select,
)
from ..domain import Domain

SAMPLES, SAMPLES_IN_PYTHON = 2**18, 2**11  # in each dt. A pulse between two samples is not seen
STATES = 4  # at which the drive is scanned
SHORTEST_PIECE = 32  # samples
DEGREE = 16  # of the polynomial that a smooth piece follows
SMOOTH = 1e-9  # that polynomial's error, integrated over the piece, as a share of the whole drive


class Knots(NamedTuple):
    """`following[k]` is the number of the first sample after k that is a knot."""

    following: np.ndarray
    spacing: float

    def next_after(self, time: Symbol) -> Symbol:
        sample = floor(time * (1 / self.spacing) + 1e-6)  # an orbit on a knot is past it
        sample = select(sample > 0, at_most(sample, len(self.following) - 1), 0.0)
        return self.spacing * from_integer(item_of(address_of(self.following), integer(sample)))


def rates_at(field: Rule, states: np.ndarray, times: np.ndarray | float = 0.0) -> np.ndarray:
    """The field at each state, whether it takes the time or not."""
    inputs = np.column_stack([states, np.broadcast_to(times, len(states))])
    return field.apply(inputs[:, : field.inputs])


def is_driven(field: Rule, domain: Domain, dt: float = 1.0) -> bool:
    """Whether the field depends on the time. Many take a `t` only because scipy wants it."""
    if field.inputs == field.dim:
        return False
    if formulas := field.formulas():
        return field.dim in inputs_of(formulas)
    times = dt * np.append(_sample_times(field, 1), _later_periods(field) * np.sqrt(0.5))
    return not _are_equal(_rates(field, domain, times), _rates(field, domain, 0 * times))


def check_period(field: Rule, domain: Domain, dt: float) -> None:
    """Refuse a drive that differs in any of many later steps. Warn of one that does not show."""
    # Off the round numbers, at which rounding could put a switch on either side.
    times = _sample_times(field, dt)[:-1] + dt * np.sqrt(0.5) / _samples(field)
    now = _rates(field, domain, times)
    for periods in 1, _later_periods(field):
        differ = ~_alike(now, _rates(field, domain, times + dt * periods), 1e-7)
        if differ.any(axis=1).sum() > 1:  # one sample may straddle a switch
            raise ValueError(
                f"{field} does not repeat itself after dt={dt:g}, so its steps "
                "would differ. Make dt the period of the drive, to all its digits, or make the "
                "drive's phase a coordinate"
            )
    if not _are_equal(now, at_first := _rates(field, domain, 0 * times)):
        return
    is_constant = _are_equal(_rates(field, domain, _sample_times(field, dt)[:-1]), at_first)
    is_seen = np.ptp(_time_signals(field, times, flags=False), axis=0).any()
    is_switched_off = has_a_factor_zero(field.formulas())
    if is_constant and not is_seen and not is_switched_off:
        checks.warn(
            f"{field} uses the time, but is the same at all {len(times)} times that were tried in "
            f"dt={dt:g}. A pulse between them would be missed: write so short a kick as an rt.Map"
        )


def knots_of(field: Rule, domain: Domain, span: float) -> Knots | None:
    """The knots from time 0 to `span`, which may be negative; None if one piece is smooth."""
    if not is_driven(field, domain, abs(span)):
        return None
    times = _sample_times(field, span)
    signals = [_rates(field, domain, times, first=k, count=1) for k in range(STATES)]
    columns = np.nan_to_num(np.hstack([*signals, _time_signals(field, times)]), posinf=0, neginf=0)
    factors = np.sqrt(np.pi + np.arange(columns.shape[1]))  # so that nothing cancels
    drive = columns @ (factors / (np.abs(columns).mean(axis=0) + 1e-300))

    knots = np.unique(_cuts(drive, 0, len(drive) - 1, SMOOTH * np.abs(drive).sum()))
    if not len(knots):
        return None
    knots = np.append(knots, 2 * len(drive))  # beyond the end
    following = knots[np.searchsorted(knots, np.arange(len(drive)), side="right")]
    return Knots(following.astype(np.uint32), abs(span) / _samples(field))


def _time_signals(field: Rule, times: np.ndarray, flags: bool = True) -> np.ndarray:
    """All that a traced field computes from the time alone, and then combines with the state.

    So a pulse shows here even if it acts on none of the states that are scanned.
    """
    signals = functions_of_one_input(field.formulas(), row=field.dim)
    signals = as_formula(signals)([input_symbol(0)] * field.inputs)
    signals = [real(each) for each in signals if flags or not is_flag(each)]
    return Program([real(0), *signals]).apply(times[:, None])[:, 1:]


def _cuts(drive: np.ndarray, first: int, last: int, allowed: float) -> list[int]:
    """Halve these samples until each piece is smooth. One that never is gets a knot at its peak."""
    values, x = drive[first : last + 1], np.linspace(-1, 1, last + 1 - first)
    nodes = np.unique(
        np.rint((last - first) * (1 + chebyshev.chebpts2(DEGREE + 1)) / 2).astype(int)
    )
    fit = chebyshev.chebfit(x[nodes], values[nodes], len(nodes) - 1)
    if np.abs(values - chebyshev.chebval(x, fit)).sum() <= allowed:
        return []
    if last - first <= SHORTEST_PIECE:
        return [first, first + int(np.abs(values - np.median(values)).argmax()), last]
    middle = (first + last) // 2
    return [*_cuts(drive, first, middle, allowed), middle, *_cuts(drive, middle, last, allowed)]


def _samples(field: Rule) -> int:
    return SAMPLES_IN_PYTHON if field.in_python else SAMPLES


def _sample_times(field: Rule, span: float) -> np.ndarray:
    return np.linspace(0, span, _samples(field) + 1)


def _later_periods(field: Rule) -> np.ndarray:
    """A whole number from 1 to 10^4 for each sample, in no order."""
    return np.floor(1e4 ** (np.arange(_samples(field)) * np.sqrt(3) % 1))


def _rates(
    field: Rule, domain: Domain, times: np.ndarray, first: int = 0, count: int = 61
) -> np.ndarray:
    """The rates at these times, and at `count` trial points in turn, where the field is finite."""
    points = domain.trial_points()
    is_finite = np.isfinite(rates_at(field, points)).all(axis=1)
    points = np.roll(points[np.argsort(~is_finite, kind="stable")], -first, axis=0)[:count]
    return rates_at(field, np.resize(points, (len(times), field.dim)), times)


def _alike(a: np.ndarray, b: np.ndarray, tolerance: float) -> np.ndarray:
    largest = np.abs(a).max(axis=0, where=np.isfinite(a), initial=0)
    return np.isclose(a, b, tolerance, tolerance * largest, equal_nan=True)


def _are_equal(a: np.ndarray, b: np.ndarray) -> bool:
    return np.array_equal(a, b, equal_nan=True)
