"""The tolerances that several modules share, by what they mean."""

from .arrays import EPS

#: The relative error assumed in each entry of a matrix, as a computation leaves it.
ENTRY_ROUNDING = 20 * EPS
#: What an eigendecomposition or a splitting does to a pole, as a share of its size.
POLE_ROUNDING = 100 * EPS
#: What rounding does to a response, or to a singular value, as a share of the largest.
RESPONSE_ROUNDING = 1e-13
#: A direction of a matrix of responses counts as none below this share of the largest.
RANK_ROUNDING = 10 * RESPONSE_ROUNDING
#: A direction of a Gram matrix, whose eigenvalues are squares, counts as none below
#: this.
GRAM_ROUNDING = RESPONSE_ROUNDING / 10
#: Points that were computed are real, or on the axis, to within this share.
POINT_ROUNDING = 1e-12
#: Numbers that were printed, or computed in different ways, are the same to this share.
SAME_NUMBER = 1e-9
#: Two ways of computing a value that is to be exact may differ by this share.
PINNED_ROUNDING = 1e-10
#: A doubt about an error is worth a warning beyond this share of that error.
DOUBTFUL_SHARE = 1e-2
#: No doubt below this share of the model's size is worth a warning.
NEGLIGIBLE_DOUBT = 5e-10
#: An estimate of a doubt errs on the safe side, and so may be this many times larger.
ESTIMATE_SLACK = 2.0
#: A solve at this share of the slowest pole stands for one at zero, where a hidden or
#: cancelled integrator may make the matrix singular.
NEARLY_ZERO = 1e-4
