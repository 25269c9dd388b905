"""What a user asks of a fit."""

from typing import NamedTuple, Self

from control_iha._linalg.samples import Samples
from control_iha._passivity.passivity import Passivity


class Request(NamedTuple):
    """An order, a tolerance or neither; and the most states for a search.

    `pins` are values at real points that must hold exactly. The data are `bounded` if
    no gain is far above 1 at any frequency. Only if they `may_be_wild` can a sample at
    0 Hz be left out.
    """

    order: int | None = None
    tol: float | None = None
    most: int | None = None
    stable: bool = True
    refine: bool = True
    effort: str = "normal"
    passivity: Passivity | None = None
    pins: Samples | None = None
    is_bounded: bool = False
    may_be_wild: bool = False
    integrators: int = 0

    def after(self, spent: int) -> Self:
        """Return the request for what is left when so many states are spent."""
        order, most = (n and max(n - spent, 0) for n in (self.order, self.most))
        return self._replace(order=order, most=most)
