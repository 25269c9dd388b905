"""The one loop over orders, and the one search for the smallest that is enough.

The search narrows a bracket, taking the error to fall with the order. Problems differ
only in where they try next: by Hankel values, by doubling, or one order after another.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from .._runtime.progress import portion

T = TypeVar("T")
#: Given the highest order known to fail and the lowest known to do, proposes one
#: between them, or None to give up.
Proposal = Callable[[int, int], int | None]


class ByOrder(dict[int, T]):
    """The results so far, so that each order is searched for once."""

    def at(self, order: int, search: Callable[[int], T]) -> T:
        if order not in self:
            self[order] = search(order)
        return self[order]

    def at_each(
        self,
        orders: Sequence[int],
        search: Callable[[int], T],
        *,
        downwards: bool = False,
    ) -> list[T]:
        """Return the results in the order given. They are found from the lowest up."""
        distinct = sorted(set(orders), reverse=downwards)
        for done, order in enumerate(distinct):
            with portion(1 / (len(distinct) - done)):
                self.at(order, search)
        return [self[order] for order in orders]


def smallest_order(
    is_enough: Callable[[int], bool], propose: Proposal, too_low: int, enough: int
) -> int:
    """Return the lowest order that was found to be enough, or else `enough` itself."""
    while enough - too_low > 1 and (order := propose(too_low, enough)) is not None:
        order = min(max(order, too_low + 1), enough - 1)
        too_low, enough = (too_low, order) if is_enough(order) else (order, enough)
    return enough


def halfway(too_low: int, enough: int) -> int:
    return (too_low + enough) // 2
