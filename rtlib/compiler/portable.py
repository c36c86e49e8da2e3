"""Objects that hold a user's function, and can be sent to another process all the same."""

from typing import Self

import cloudpickle


class Portable:
    """Pickles with cloudpickle. Plain pickle looks a function up by name, and misses our copy."""

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __copy__(self) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy
