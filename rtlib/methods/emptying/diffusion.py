"""The diffusion of the area A that an orbit's torus encloses: ∂ρ/∂t = ∂/∂A (D ∂ρ/∂A).

An area-preserving map keeps an even density even, which gives the equation this form. The last
torus absorbs.
"""

import numpy as np

CELLS = 400


def between_tori(area: np.ndarray) -> np.ndarray:
    """The area that tori fill between each torus and the one before. The rest is resonances.

    A resonance shows as a jump in the area along the ray. Where there is none, the area between
    two neighbours is about the same as between their neighbours, and is surely below twice that.
    """
    from scipy import ndimage  # slow to import

    gaps = np.diff(area, prepend=0)
    return np.minimum(gaps, 2 * ndimage.median_filter(gaps, 21, mode="mirror"))


class Diffusion:
    """The equation for one D(A), solved by finite volumes. Time is in the unit that D has.

    The separatrix of a resonance joins the tori on its two sides. So with `short_cuts`, a resonance
    holds its area of orbits, but takes no time to cross. Otherwise D is carried across it.
    """

    def __init__(self, area: np.ndarray, D: np.ndarray, short_cuts: bool = True) -> None:
        from scipy import linalg

        self.area = float(area[-1])
        widths = between_tori(area) if short_cuts else np.diff(area, prepend=0)
        resistance = np.cumsum(widths / ((D + np.append(0, D[:-1])) / 2))  # ∫ dA / D

        # The cells shrink toward the last torus, from which the earliest orbits leave.
        edges = self.area * (1 - np.linspace(1, 0, CELLS + 1) ** 2)
        sizes, nodes = np.diff(edges), np.append((edges[:-1] + edges[1:]) / 2, self.area)
        outward = 1 / np.diff(np.interp(nodes, np.append(0, area), np.append(0, resistance)))
        self.rates, modes = linalg.eigh_tridiagonal(
            (np.append(0, outward[:-1]) + outward) / sizes,
            -outward[:-1] / np.sqrt(sizes[:-1] * sizes[1:]),
        )
        masses = np.sqrt(sizes) @ modes
        self._weights = {
            "centre": masses * modes[0] / np.sqrt(sizes[0]),
            "even": masses**2 / self.area,
        }

    def survival(self, time: np.ndarray | float, start: str) -> np.ndarray:
        """The share that has not left, from the "centre" or from an "even" filling."""
        return np.exp(-np.multiply.outer(time, self.rates)) @ self._weights[start]

    def half_life(self, start: str) -> float:
        from scipy import optimize

        return optimize.brentq(lambda t: self.survival(t, start) - 0.5, 0, 10 / self.rates[0])

    def outflow(self, time: np.ndarray) -> np.ndarray:
        """The area that leaves an evenly filled island in unit time."""
        flows = self.area * self._weights["even"] * self.rates
        return np.exp(-np.multiply.outer(time, self.rates)) @ flows
