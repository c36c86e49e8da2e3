"""Proxies for `np.random`, `random` and their generators, so that noise follows our seed."""

import random
from collections.abc import Callable, Sequence
from itertools import count
from typing import Literal, TypeAlias

import numpy as np

from ..values.arrays import each, holds_symbols, objects
from ..vector.symbols import Operand, select

Family: TypeAlias = Literal["numpy", "generator", "python"]
Size: TypeAlias = int | tuple[int, ...] | None


def family_of(value: object) -> Family | None:
    """Which kind of source of random numbers this is, if it is one."""
    if value is np.random or isinstance(value, np.random.RandomState):
        return "numpy"
    if isinstance(value, np.random.Generator):
        return "generator"
    return "python" if value is random or isinstance(value, random.Random) else None


def proxy_for(value: object, source: Callable[[Family], object] | None) -> object | None:
    """The proxy for a source of random numbers or one of its functions; None for other values."""
    if source is None:
        return None
    if family := family_of(value):
        return source(family)
    if value is np.random.default_rng:
        return lambda seed=None: source("generator") if seed is None else value(seed)
    if family := family_of(getattr(value, "__self__", None)):
        name = getattr(value, "__name__")  # noqa: B009
        return lambda *args, **options: getattr(source(family), name)(*args, **options)
    return None


class Draws:
    """numpy's commonest distributions, made from `draw("uniform")` and `draw("normal")`."""

    def __init__(self, draw: Callable[[str], Operand]) -> None:
        self._draw = draw

    def __getattr__(self, name: str) -> object:
        raise AttributeError(f"the random function `{name}` has no vector form")

    def _shaped(self, formula: Callable[..., object], size: Size, *args: object) -> object:
        if size is None and not any(np.ndim(objects(arg)) for arg in args):
            return formula(*args)
        found = each(lambda _, *values: formula(*values), np.zeros(size or ()), *args)
        return found if holds_symbols(found) else objects(found).astype(float)

    def default_rng(self, seed: int | None = None) -> object:
        return self if seed is None else np.random.default_rng(seed)

    def uniform(self, low: Operand = 0.0, high: Operand = 1.0, size: Size = None) -> object:
        return self._shaped(lambda a, b: a + (b - a) * self._draw("uniform"), size, low, high)

    def normal(self, loc: Operand = 0.0, scale: Operand = 1.0, size: Size = None) -> object:
        return self._shaped(lambda a, b: a + b * self._draw("normal"), size, loc, scale)

    def exponential(self, scale: Operand = 1.0, size: Size = None) -> object:
        return self._shaped(lambda a: -a * np.log(1 - self._draw("uniform")), size, scale)

    def random(self, size: Size = None) -> object:
        return self._shaped(lambda: self._draw("uniform"), size)

    random_sample = random

    def standard_normal(self, size: Size = None) -> object:
        return self._shaped(lambda: self._draw("normal"), size)

    def rand(self, *shape: int) -> object:
        return self.random(shape or None)

    def randn(self, *shape: int) -> object:
        return self.standard_normal(shape or None)

    def choice(self, a: Sequence[float], size: Size = None) -> object:
        def one() -> Operand:
            position, chosen = self._draw("uniform") * len(a), a[0]
            for k in range(1, len(a)):
                beyond = position >= k
                if holds_symbols(beyond):
                    chosen = select(beyond, a[k], chosen)  # type: ignore[assignment]
                elif beyond:
                    chosen = a[k]
            return chosen

        return self._shaped(one, size)

    def gauss(self, mu: Operand = 0.0, sigma: Operand = 1.0) -> object:
        return self.normal(mu, sigma)

    normalvariate = gauss


class Numbered:
    """A call's draws are `draw(kind, 0)`, `draw(kind, 1)` and so on."""

    def __init__(self, draw: Callable[[str, int], Operand]) -> None:
        self._draws = Draws(lambda kind: draw(kind, next(self._places)))
        self.restart(0)

    def restart(self, noise: int) -> None:
        self._places = count()

    def source(self, family: Family) -> object:
        return self._draws


class Generators:
    """Real generators, seeded with each call's random bits. Each is made when first used."""

    def __init__(self) -> None:
        self._handed_out: np.random.Generator | None = None
        self.restart(0)

    def restart(self, noise: int) -> None:
        self._noise = noise
        self._made: dict[Family, object] = {}
        if self._handed_out:
            self._handed_out.bit_generator.state = np.random.PCG64(noise).state

    def source(self, family: Family) -> object:
        if family != "generator":
            return _Deferred(self, family)
        # It may be passed on to a library such as scipy.stats, which takes no proxy.
        self._handed_out = self._handed_out or np.random.Generator(np.random.PCG64(self._noise))
        return self._handed_out

    def generator(self, family: Family) -> object:
        if family not in self._made:
            if family == "python":
                self._made[family] = random.Random(self._noise)
            else:  # a stream apart from that of the Generator
                self._made[family] = np.random.RandomState(np.random.PCG64(self._noise + 2**64))
        return self._made[family]


class Untouched:
    """Leaves a function the user's own generators."""

    source = None

    def restart(self, noise: int) -> None:
        pass


Source: TypeAlias = Numbered | Generators | Untouched


class _Deferred:
    def __init__(self, generators: Generators, family: Family) -> None:
        self._generators, self._family = generators, family

    def __getattr__(self, name: str) -> object:
        if name == "default_rng":
            return proxy_for(np.random.default_rng, self._generators.source)
        if name[0].isupper():  # a class, as in np.random.RandomState(3)
            return getattr(random if self._family == "python" else np.random, name)
        return getattr(self._generators.generator(self._family), name)
