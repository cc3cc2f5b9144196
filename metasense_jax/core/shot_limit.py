"""`ShotLimit`: how many shots a model keeps, however long its takes are."""

import dataclasses
from collections.abc import Collection


@dataclasses.dataclass(frozen=True, kw_only=True)
class ShotLimit:
    """The most shots that a model keeps, unless the caller asks for a number of `shots`.

    Attributes:
        each: the most shots of one class.
        together: `each` is halved until all classes together have no more shots than this, or
            until it reaches `least`. Shots are padded to 5, 10 or 20 a class, so a number between
            those would cost as much as the next.
        others: the most shots of "anything else".
    """

    each: int = 20
    together: int = 240
    least: int = 5
    others: int = 48

    def quota(self, counts: Collection[int]) -> int:
        """Returns the most shots that a class keeps, where the classes have so many.

        >>> ShotLimit().quota([117] * 20), ShotLimit().quota([117] + [1] * 19)
        (10, 20)
        """
        most = self.each
        while most // 2 >= max(self.least, 1) and sum(min(n, most) for n in counts) > self.together:
            most //= 2
        return most
