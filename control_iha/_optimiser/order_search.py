"""The one search for the smallest order that meets a tolerance.

It narrows a bracket, taking the error to fall with the order. Problems differ only in
where they try next: by Hankel values, by doubling, or one order after another.
"""

from collections.abc import Callable

#: Given the highest order known to fail and the lowest known to do, proposes one
#: between them, or None to give up.
Proposal = Callable[[int, int], int | None]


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
