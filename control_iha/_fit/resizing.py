"""The modes that a fit would gain most by, and those that it would miss least.

Adding is matching pursuit: the pole z whose normalised fraction w_k / (s_k - z) has the
largest inner product with the errors is taken, and the leading singular vectors of that
p x m product give its directions. Dropping is backward elimination: holding C V = 0 on
a mode's eigenvectors V costs |C V (R^-T V)^+|^2, where Q R is the weighted basis.
"""

import numpy as np
import scipy.linalg as la

from .._linalg.forms import from_modes, states_of
from .._linalg.realization import Realization
from .._linalg.samples import Samples
from .._optimiser.normal_form import StableModels, all_pass, normal_pair
from .._runtime.arrays import Array, adjoint, in_pieces, squared_norms
from .regularised_fit import Fit, Models
from .regulariser import NARROWEST, relative_width


def with_modes(
    parametrised: Models, samples: Samples, band: tuple[float, float], states: int
) -> Realization:
    """Return a fit's pair with more states, by matching pursuit on its errors.

    A new mode is driven through the fit's all-pass, which makes it orthogonal to the
    old ones and keeps the pair input-normal. Its states then come first.
    """
    model, s = parametrised.model, samples.points
    is_normal = isinstance(parametrised, StableModels)
    errors = samples.errors(model)
    errors = errors @ adjoint(all_pass(model)(s)) if is_normal else errors
    poles = _candidates(np.abs(s), squared_norms(errors), band)
    moments, lengths = _correlations(poles, samples, errors.reshape(len(s), -1))
    moments = moments.reshape(-1, *model.D.shape)

    is_real, added = poles.imag == 0, Realization.static(0 * model.D)
    uses = np.zeros(len(poles))
    while (room := states - added.order) > 0:
        usable = np.where(is_real[:, None, None], moments.real, moments)
        # The best pole that fits in the room, among those taken least often.
        best = np.lexsort((-squared_norms(usable), uses, ~is_real & (room == 1)))[0]
        moment = usable[best].real if is_real[best] else usable[best]
        U, sizes, Vh = np.linalg.svd(moment)
        if room > states_of(poles[best]):
            shape = samples.factors / (s - poles[best]) / lengths[best]
            overlaps = _correlations(poles, samples, shape[:, None])[0]
            moments -= overlaps[:, None] * (sizes[0] * U[:, :1] @ Vh[:1])
        uses[best] += 1
        added += from_modes(poles[[best]], Vh[:1], 0 * U[:, :1], 0 * model.D)
    return normal_pair(added) @ all_pass(model) if is_normal else model + added


def without_a_mode(fit: Fit) -> Realization:
    """Return the fit's pair less the mode that the others best make up for.

    To lose a mode is to hold C at zero on its eigenvectors, whose cost is known.
    """
    model, R = fit.model, fit.orthonormal_basis[1]
    poles, vectors = model.poles, model.spectrum.vectors
    vectors = vectors[:, poles.imag >= 0]
    states = states_of(poles[poles.imag >= 0])
    planes = np.stack([vectors.real.T, vectors.imag.T], axis=2)
    spread = la.solve_triangular(R, np.eye(len(R), model.order), trans="T") @ planes
    held = model.C @ planes @ np.linalg.pinv(spread)
    weakest = np.argmin((held**2).sum(axis=(1, 2)) / states)
    rest = la.qr(planes[weakest])[0][:, states[weakest] :]
    return model.project(rest.T, rest)


def _correlations(
    poles: Array, samples: Samples, columns: Array
) -> tuple[Array, Array]:
    """Return inner products with the poles' unit fractions, and their lengths."""
    products = np.zeros((len(poles), columns.shape[1]), complex)
    squares = np.zeros(len(poles))
    for part in in_pieces(np.arange(len(columns)), len(poles)):
        shapes = samples.factors[part] / (samples.points[part] - poles[:, None]).conj()
        products += shapes @ columns[part]
        squares += squared_norms(shapes[:, None])
    return products / np.sqrt(squares)[:, None], np.sqrt(squares)


def _candidates(sizes: Array, energies: Array, band: tuple[float, float]) -> Array:
    """Return poles all along the sweep, at its worst samples, and beyond its ends.

    Those inside are from 0.7 to 100 samples wide.
    """
    low, high = band
    sizes = np.clip(sizes, low, high)
    evenly = np.linspace(0, len(sizes) - 1, 48).astype(int)
    at = np.union1d(evenly, np.argsort(energies)[-24:])
    spacing = np.maximum(np.gradient(sizes)[at], NARROWEST * sizes[at])
    inside = (
        1j * sizes[at, None] - spacing[:, None] * np.array([0.7, 2.5, 9, 30, 100])
    ).ravel()
    reach = relative_width(band) * np.array([0.05, 0.2, 1.0])
    edges = np.append(low / (1 + reach), high * (1 + reach))
    beyond = edges * (1j - np.tile(reach, 2) / 2)
    real = -np.geomspace(low / 2, 2 * high, int(3 * np.log10(high / low)) + 3)
    return np.concatenate([inside[inside.imag > -inside.real], beyond, real])
