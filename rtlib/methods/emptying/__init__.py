"""Predicting how an island empties under weak noise or a weak chaotic drive.

`tori.py` finds the island's invariant curves, `kicks.py` gives the diffusion coefficient on each,
and `diffusion.py` solves the equation.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...results.estimate import Estimate, jackknife, samples_of_mean, single
from ...results.labels import axis_names
from ...running import diagnostics
from ...running.study import Study
from ...systems.maps import Map, check_system
from . import kicks, tori
from .diffusion import Diffusion, between_tori
from .tori import Island, Torus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RAYS = 6  # each gives a whole prediction, and their scatter gives the errors
SHORTEST = 3e6  # steps of the half-life, below which the limit is not reached
MAX_DOUBT = 0.05  # in the half-life, from any one of the checks
MAX_RESONANT_SHARE = 0.3  # of the island's area
MAX_SINGLE_SHARE = 0.15  # of the variance, in one kick. For normal noise it is 0.3 %
STARTS = {"centre": "the centre", "even": "an even filling"}


def predict_emptying(
    family: Callable[[float], Map], centre: ArrayLike, period: int = 1, *, seed: int = 0
) -> Emptying:
    """How long orbits take to leave an island under a weak random perturbation, without a run.

    The perturbation makes an orbit wander from torus to torus, until it crosses the last one. This
    is the limit of weak perturbations, and nothing is fitted. It takes about ten seconds, for a
    map that can be traced.

    Args:
        family: Gives the map at the strength eps. `family(0)` preserves area and has the island,
            in the plane of its first two coordinates. The perturbation is noise of finite variance,
            or comes from further coordinates that are chaotic: the drive.
        centre: The island's elliptic point, to a few digits, and then a start for the drive. If
            that point has split in two inside the island, give the saddle between them.
        period: The number of islands in its chain.
        seed: Decides the samples of the tori, of the noise and of the drive.

    >>> def family(eps):
    ...     return rt.CoupledStandardMaps(beta=eps)
    >>> theory = rt.predict_emptying(family, centre=(0.5, 0.5, 0, 0))
    >>> print(f"{theory.half_life(1e-5).value:.0e}")
    3e+08
    """
    if isinstance(family, Map) or not callable(family):
        raise ValueError("family must be a function such as lambda eps: rt.Map(step, 2, eps)")
    period, seed = checks.whole("period", period), checks.seed(seed)
    check_system(system := family(0.0))
    if system.dim < 2:
        raise ValueError(f"an island needs two coordinates, and {system!r} has one")
    state = system.admit("centre", checks.reals("centre", centre, system.dim))
    diagnostics.warn_if_slow(Study(system), (RAYS + 2) * tori.RAY_POINTS * tori.STEPS * period)
    island = Island(system, state, period)
    rays = [island.tori_along(direction) for direction in np.random.default_rng(seed).random(RAYS)]
    theory = Emptying(family, island, rays, seed)
    checks.warn_of(theory.doubts)
    return theory


class Tori(NamedTuple):
    """The tori on one ray, from the inside outward.

    Attributes:
        area: The area that each encloses.
        frequency: Its turns in a period of the chain, from 0 to ½.
        D: The diffusion coefficient of that area in a step, at eps = 1 if the theory held there.
    """

    area: np.ndarray
    frequency: np.ndarray
    D: np.ndarray


class Emptying:
    """The result of `predict_emptying`. Its times are those to cross the last torus, in steps.

    The errors are those of sampling the tori and the perturbation. They leave out that the theory
    is a limit.

    Attributes:
        area: That of the island, or of one island of a chain.
        tori: The `area`, the `frequency` and the diffusion coefficient `D` of some of its tori.

    >>> theory = rt.predict_emptying(lambda eps: rt.CoupledStandardMaps(beta=eps), (0.5, 0.5, 0, 0))
    >>> round(theory.area, 2), theory.survival([1e7, 1e8], eps=1e-5).round(1).tolist()
    (0.06, [0.8, 0.5])
    """

    def __init__(
        self, family: kicks.Family, island: Island, rays: list[list[Torus]], seed: int
    ) -> None:
        self._family, self._island, self._seed = family, island, seed
        self._outlines = [torus.outline for torus in rays[0][::-20]]
        self._middle = rays[0][len(rays[0]) // 2]
        self._weak, power = kicks.weak_strength(family, island, self._middle, seed)
        self._power = round(2 * power, 2)  # of eps in D: 2 for an amplitude, and 1 for a variance

        self._areas = areas = [np.array([torus.area for torus in ray]) for ray in rays]
        system, seeds = family(self._weak), np.random.default_rng(seed).integers(2**32, size=RAYS)
        self._D = [
            kicks.coefficients(island, system, ray, int(own_seed))
            for ray, own_seed in zip(rays, seeds, strict=True)
        ]
        self._equations = [Diffusion(A, D[0]) for A, D in zip(areas, self._D, strict=True)]
        self.area = float(np.mean([each.area for each in self._equations]))
        frequency = np.array([abs(torus.frequency - round(torus.frequency)) for torus in rays[0]])
        self.tori = Tori(areas[0], frequency, self._D[0][0] * self._speed(1))

        perturbation = kicks.Perturbation(island, system, seed)
        starts = ["even"] if perturbation.spares_the_centre(rays[0][0]) else list(STARTS)
        self._half_lives = {}  # at the weak eps, from the starts that can be predicted
        for start in starts:
            of_rays = np.array([each.half_life(start) for each in self._equations])
            self._half_lives[start] = single(samples_of_mean(of_rays))
        self._usual_start = starts[0]
        self._usual_half_life = self._half_lives[self._usual_start]
        self._checked: set[float] = set()  # the eps at which the area has been checked
        eps = self._weak * (self._usual_half_life.value / SHORTEST) ** (1 / self._power)
        self._doubts = [*self._doubts_about_island(perturbation), *self._doubts_about_area(eps)]

    @property
    def doubts(self) -> tuple[str, ...]:
        """The signs that the theory does not apply, at any eps that has been asked for so far."""
        return tuple(self._doubts)

    def half_life(self, eps: float, start: str = "centre") -> Estimate[float]:
        """The steps after which half of the orbits, by default from the centre, have left.

        Args:
            eps: The strength of the perturbation.
            start: "centre", or "even" for orbits that fill the island evenly.
        """
        self._check(eps, start)
        return self._half_lives.get(start, Estimate(np.nan, np.nan)) / self._speed(eps)

    def at(self, steps: ArrayLike, eps: float, start: str = "even") -> Estimate[np.ndarray]:
        """The share of the orbits, by default spread evenly at first, that are still in the island.

        Args:
            steps: After how many: a number or an array.
            eps: As in `half_life`.
            start: "even" for orbits that fill the island evenly, or "centre". Note that
                `half_life` has the other default.
        """
        if not np.all((times := np.asarray(steps, float)) >= 0):
            raise ValueError(f"steps must be 0 or more, not {steps!r}")
        self._check(eps, start)
        shares = [each.survival(times * self._speed(eps), start) for each in self._equations]
        share = jackknife(samples_of_mean(np.clip(shares, 0, 1)))
        return share if start in self._half_lives else share * np.nan

    def survival(self, steps: ArrayLike, eps: float, start: str = "even") -> np.ndarray:
        """The value of `at`, without its error.

        Args:
            steps: As in `at`.
            eps: As in `half_life`.
            start: As in `at`, and so by default "even".
        """
        return self.at(steps, eps, start).value

    def plot(self, eps: float) -> Axes:
        """Draw some of the tori beside the decay, and give the axes of the decay.

        Args:
            eps: As in `half_life`.
        """
        from ...results import drawing

        def draw_tori(ax: Axes) -> None:
            for k, outline in enumerate(self._outlines):
                x, y = (self._island.centre[:2] + np.vstack([outline, outline[0]])).T
                ax.plot(x, y, color="0.5" if k else "C3", lw=0.5 if k else 1.2)
            names = axis_names(self._island.system.coordinates, (0, 1)).split()
            ax.set(xlabel=f"${names[0]}$", ylabel=f"${names[1]}$", box_aspect=1)
            ax.set_title("tori, with the last in red", fontsize="medium")

        ax = drawing.new_axes(draw_tori)
        steps = np.linspace(0, 4 * self.half_life(eps, self._usual_start).value, 200)
        for start in self._half_lives:
            share, error = self.at(steps, eps, start)
            (line,) = ax.semilogy(steps, share, label=f"from {STARTS[start]}")
            ax.fill_between(steps, share - error, share + error, color=line.get_color(), alpha=0.2)
        ax.set(xlim=(0, steps[-1]), xlabel="steps", ylabel="share that has not left")
        ax.legend(title=f"eps = {eps:g}")
        return ax

    def __repr__(self) -> str:
        half_life = self._usual_half_life / self._speed(1)
        return (
            f"<Emptying: an island of area {self.area:.3g}, whose half-life from "
            f"{STARTS[self._usual_start]} is ({half_life}) / eps^{self._power:g} steps>"
        ) + "".join(f"\ndoubt: {doubt}" for doubt in self.doubts)

    def _speed(self, eps: float) -> float:
        """That of the diffusion, over its speed at the weak eps at which it was worked out."""
        return (abs(eps) / self._weak) ** self._power

    def _check(self, eps: float, start: str) -> None:
        if start not in STARTS:
            raise ValueError(f'start must be "centre" or "even", not {start!r}')
        if not checks.real("eps", eps):
            raise ValueError("eps must not be 0: nothing leaves the unperturbed island")
        doubts = list(self._doubts_about_time(eps, start))
        if eps not in self._checked:
            doubts += self._doubts_about_area(eps)
            self._checked.add(eps)
        checks.warn_of(doubts, but=self._doubts)
        self._doubts += [doubt for doubt in doubts if doubt not in self._doubts]

    def _doubts_about_time(self, eps: float, start: str) -> Iterator[str]:
        if start not in self._half_lives:
            yield (
                "the kicks vanish at the centre, so the time from there depends on just where the "
                'orbits start, and is given as NaN. Use start="even"'
            )
        elif (steps := self._half_lives[start].value / self._speed(eps)) < SHORTEST:
            yield (
                f"at eps={eps:g} the half-life from {STARTS[start]} is only {steps:.2g} steps, and "
                f"the theory is a limit for {SHORTEST:.0e} or more. Orbits linger outside the last "
                "torus, so a run takes longer. It is cheap here: use rt.escape"
            )

    def _doubts_about_area(self, eps: float) -> list[str]:
        perturbation = kicks.Perturbation(self._island, self._family(eps), self._seed)
        change = perturbation.change_of_area(self._middle)
        if change * self._usual_half_life.value / self._speed(eps) <= MAX_DOUBT:
            return []
        return [
            f"at eps={eps:.3g} the map does not preserve area in the island's plane, as the theory "
            f"needs: a step changes a torus's area by {change:.1e} of itself. Use rt.escape"
        ]

    def _doubts_about_island(self, perturbation: kicks.Perturbation) -> Iterator[str]:
        if (share := perturbation.share_of_largest(self._middle)) > MAX_SINGLE_SHARE:
            yield (
                f"the largest of {kicks.NOISE_STEPS} kicks holds {share:.0%} of their variance. "
                "The kicks are rare or have heavy tails, so the prediction can be far too long: "
                "use rt.escape"
            )
        if self._island.system.dim > 2 and not abs((factor := self._mixing()) - 1) <= MAX_DOUBT:
            usual, longer = kicks.BLOCKS
            yield (
                f"the drive is not mixing: the half-life changes by a factor of {factor:.3g} if "
                f"its correlations are summed over {longer} steps and not {usual}. It may start on "
                "an island of its own, or its chaotic sea may be thin or sticky"
            )
        value, error = self._usual_half_life
        if error > MAX_DOUBT * value:
            yield (
                f"the half-life is uncertain by {error / value:.0%}: the island's edge is ragged, "
                "large kicks are rare, or the drive's orbits differ from each other"
            )
        resonant = 1 - np.mean([between_tori(A).sum() / A[-1] for A in self._areas])
        if resonant > MAX_RESONANT_SHARE:
            yield (
                f"{resonant:.0%} of the island lies in resonances, whose own tori the theory takes "
                "to fill at once"
            )

    def _mixing(self) -> float:
        """The half-life with the drive's correlations summed over long blocks, over the usual."""
        from scipy.ndimage import uniform_filter1d

        # Long blocks are few, so D is smoothed over neighbouring tori.
        half_lives = [
            [Diffusion(A, each).half_life(self._usual_start) for each in uniform_filter1d(D, 15)]
            for A, D in zip(self._areas, self._D, strict=True)
        ]
        usual, longer = np.mean(half_lives, axis=0)
        return longer / usual
