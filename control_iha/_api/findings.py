"""What the last check finds."""

from enum import Enum, auto
from typing import NamedTuple

#: Doubt below this share of the model's size is rounding.
ROUNDING_SHARE = 5e-10


class Cause(Enum):
    """Why the working model's figure for an error is in doubt."""

    #: The entries of the user's matrices do not fix the response that closely.
    ROUNDING = auto()
    #: A sparse model's projection could not grow far enough.
    PROJECTION = auto()
    #: A function's values between its samples are not as foreseen.
    SAMPLING = auto()
    #: A function's stable and kept parts are each far larger than their sum.
    CANCELLATION = auto()
    #: Solves with the user's matrices disagree with it.
    MISMATCH = auto()


class Finding(NamedTuple):
    """An error and where it peaks.

    `doubt` is how far the working model misled about it, or may have.
    """

    error: float
    omega: float
    doubt: float
    cause: Cause = Cause.MISMATCH
