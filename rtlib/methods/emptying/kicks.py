"""What a weak perturbation does to a torus.

To first order, step n changes the enclosed area by aₙ = z′ × δₙ. Here z′ is the tangent dz/dθ of
the unperturbed image, and δₙ is the perturbation's shift. The diffusion coefficient is

    D = ½ Σₘ ⟨aₙ aₙ₊ₘ⟩.

We take each step twice, with two independent samples of the noise and of the drive. The difference
has twice the variance, and lacks the part that is not random, which only bends the tori.
"""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from ...engine.kernel import Kernel, Noise
from ...running import stepping
from ...running.stepping import OnLoss
from ...systems.maps import Map, check_system
from .tori import OUTLINE, Island, Torus, signed_area

Family = Callable[[float], Map]

SAMPLES, TRANSIENT, NUDGE = 32, 1000, 1e-6  # orbits of the drive, and how they begin
DRIVE_STEPS, NOISE_STEPS = 2**15, 2**13  # on each torus, with a drive and without one
BLOCKS = 512, 4096  # steps over which a drive's correlations are summed: the usual, and a check
WEAK = 1e-7, 1e-4  # kicks, as shares of the area, that are far above rounding and still linear


class Perturbation:
    """One map of the family, with samples of its noise and orbits of its drive."""

    def __init__(self, island: Island, system: Map, seed: int, steps: int = NOISE_STEPS) -> None:
        check_system(system)
        self._island, self._kernel, self._steps = island, Kernel(system), steps
        domain, noise = system.domain, Noise.of(seed, np.arange(SAMPLES))
        self._keys = Noise(noise.keys, TRANSIENT).keys_by_step(steps)
        self._drives = np.empty((SAMPLES, steps, system.dim - 2))
        if system.dim > 2:
            starts = island.states(np.zeros((SAMPLES, 2)))
            nudges = np.random.default_rng(seed).random(starts[:, 2:].shape)
            starts[:, 2:] += NUDGE * domain.extent[2:] * nudges
            path = stepping.path(
                self._kernel, domain.wrap(starts), TRANSIENT + steps, noise, on_loss=OnLoss.CONTINUE
            )
            self._drives[:] = path[TRANSIENT:, :, 2:].swapaxes(0, 1)

    def under(self, system: Map) -> "Perturbation":
        """Another map of the family, with the same samples."""
        other = copy.copy(self)
        other._kernel = Kernel(system)
        return other

    def kicks(self, torus: Torus, number: int = 0) -> np.ndarray:
        """aₙ along an orbit on the torus. Each `number` has samples of its own, up to a point."""
        island = self._island
        chain = island.path(island.states(torus.outline))
        images = island.unwrapped(chain[1:])
        tangents = (np.roll(images, -1, axis=1) - np.roll(images, 1, axis=1)) * (OUTLINE / 2)
        tangents *= np.sign(signed_area(images))[:, None, None]  # a step may be a reflection

        periods, member = np.divmod(np.arange(self._steps), island.period)
        angle = np.rint(periods * torus.frequency * OUTLINE).astype(int) % OUTLINE
        places = member * OUTLINE + angle
        points = chain[..., :2].reshape(-1, 2).take(places, axis=0)
        tangent = tangents.reshape(-1, 2).take(places, axis=0)
        samples = (2 * number + np.arange(2)) % SAMPLES
        one, other = (self._step(points, self._drives[k], self._keys[k]) for k in samples)
        shift = island.offsets(one, other)
        return (tangent[:, 0] * shift[:, 1] - tangent[:, 1] * shift[:, 0]) / np.sqrt(2)

    def size(self, torus: Torus) -> float:
        """The root mean square of the kicks, as a share of the torus's area."""
        return float(np.sqrt(np.mean(self.kicks(torus) ** 2))) / torus.area

    def share_of_largest(self, torus: Torus) -> float:
        """The share of the variance that is in the largest kick of a sample, as a rule."""
        squares = np.array([self.kicks(torus, number) ** 2 for number in range(SAMPLES // 2)])
        return float(np.mean(squares.max(axis=1) / (squares.sum(axis=1) + 1e-300)))

    def spares_the_centre(self, innermost: Torus) -> bool:
        """Kicks that reach the centre make `size` grow in inverse proportion to the radius."""
        smaller = Torus(innermost.area / 100**2, innermost.frequency, innermost.outline / 100)
        return self.size(smaller) < 40 * self.size(innermost)

    def change_of_area(self, torus: Torus) -> float:
        """The share by which a step changes the area, if that exceeds the error of measuring it."""
        island = self._island
        outlines = island.path(island.states(torus.outline))[:-1, :, :2]
        changes, errors = [], []
        for k in range(SAMPLES * island.period):
            outline, sample = outlines[k % island.period], (k % SAMPLES, k % self._steps)
            drive, key = self._drives[sample], self._keys[sample]
            both = np.array([outline, self._step(outline, drive, np.full(OUTLINE, key))[:, :2]])
            both = island.unwrapped(both)
            (before, after), rough = abs(signed_area(both)), abs(signed_area(both[1, ::2]))
            changes.append(after / before - 1)
            errors.append(rough / after - 1)
        change, error = np.sqrt(np.mean(np.square([changes, errors]), axis=1))
        least = 1e-11 + 100 * island.system.dynamics().tolerance
        return float(change) if change > 10 * error + least else 0.0

    def moves_the_drive(self, torus: Torus) -> bool:
        """Whether the drive's next state depends on the point in the plane."""
        points, domain = self._island.states(torus.outline)[:, :2], self._island.system.domain
        drive, key = self._drives[0, 0], self._keys[0, 0]
        images = self._step(points, drive, np.full(OUTLINE, key))
        return bool((abs(domain.offset(images, images[0])) > WEAK[0] * domain.extent)[:, 2:].any())

    def _step(self, points: np.ndarray, drive: np.ndarray, keys: np.ndarray) -> np.ndarray:
        states = np.empty((len(points), self._island.system.dim))
        for axis, values in enumerate([*points.T, *drive.T]):  # far faster than np.hstack
            states[:, axis] = values
        self._kernel.move(states, 1, Noise(keys))
        return states


def coefficients(island: Island, system: Map, tori: Sequence[Torus], seed: int) -> np.ndarray:
    """D on each torus, with a row for each of BLOCKS. Noise has no correlations, so one row."""
    from scipy.ndimage import uniform_filter1d

    has_drive = system.dim > 2
    perturbation = Perturbation(island, system, seed, DRIVE_STEPS if has_drive else NOISE_STEPS)
    found, blocks = [], BLOCKS if has_drive else [1]
    for number, torus in enumerate(tori):
        kicks = perturbation.kicks(torus, number)
        kicks[np.isnan(kicks)] = 0  # a wall may touch the last torus
        found.append([_half_variance(kicks, block) for block in blocks])
    # The equation needs 1 / D, which the scatter of a few long blocks would bias.
    return uniform_filter1d(np.transpose(found), 3 if has_drive else 1)


def _half_variance(kicks: np.ndarray, block: int) -> float:
    """Of the sum, for each step. The blocks have a Hann window, and overlap by half."""
    window = np.hanning(block + 2)[1:-1]
    sums = np.lib.stride_tricks.sliding_window_view(kicks, block)[:: 1 + block // 2] @ window
    return float(np.mean(sums**2) / (window @ window) / 2)


def weak_strength(family: Family, island: Island, torus: Torus, seed: int) -> tuple[float, float]:
    """An eps whose kicks are WEAK, and the power of eps with which they grow."""
    unperturbed = Perturbation(island, island.system, seed)
    if not unperturbed.size(torus) < WEAK[0] / 10 or unperturbed.moves_the_drive(torus):
        raise ValueError(
            "in family(0), the first two coordinates must have no noise, and must be uncoupled "
            "from any further ones, whose orbits must stay in their ranges"
        )
    eps = 1e-6
    for _ in range(12):
        size = unperturbed.under(family(eps)).size(torus)
        if WEAK[0] <= size <= WEAK[1]:
            return eps, float(np.log2(unperturbed.under(family(2 * eps)).size(torus) / size))
        if size < WEAK[0] and eps > 1e3:
            break
        eps *= 30 if size < WEAK[0] else 1 / 300
    raise ValueError(
        "family(eps) gives the island no random kicks that grow with eps. It needs noise in at "
        "least one step of a thousand, or a drive that starts in its chaotic sea"
    )
