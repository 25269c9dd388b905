"""The tolerances that several modules share, by what they mean."""

from control_iha._runtime.arrays import EPS

#: The relative error assumed in each entry of a matrix, as a computation leaves it.
ENTRY_ROUNDING = 20 * EPS
#: What rounding does to a response, or to a singular value, as a share of the largest.
RESPONSE_ROUNDING = 1e-13
#: A doubt about an error is worth a warning beyond this share of that error.
DOUBTFUL_SHARE = 1e-2
#: It is not worth one below this share of the model's size, whatever the error.
NEGLIGIBLE_DOUBT = 5e-10
#: An estimate of a doubt errs on the safe side, and so may be this many times larger.
ESTIMATE_SLACK = 2.0
#: A solve at this share of the slowest pole stands for one at zero, where a hidden or
#: cancelled integrator may make the matrix singular.
NEARLY_ZERO = 1e-4
