"""How large the amplitude of each mode is expected to be, and how the events choose that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# The logarithms of a part's size, of its lengths, and of the power with which it falls: where each starts,
# how far from there it may go at the cost of one standard deviation, and its limits.
_SIZE = (-1.5, 2.5, -8.0, 6.0)
_LENGTH = (-0.7, 1.5, -5.0, 2.0)
_POWER = (1.1, 0.7, 0.2, 3.0)
# The constant is as good as free.
_VARIANCE_OF_CONSTANT = 1e3
_LEAST_VARIANCE = 1e-30
_DIFFERENCE_STEP = 1e-6
# The search trusts a parabola in the amplitudes, so a round may change a logarithm only by so much.
_MOST_CHANGE = 2.0
# Changes of the log evidence that are smaller than this mean nothing.
_FLAT_SLOPE = 0.1
_MOST_TRIALS = 25


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Matérn spectra: one for all modes and, in more dimensions, one more for those along each single axis.

    The latter let a band or a threshold in one variable be sharp while all else is smooth.

    Attributes:
        logs: The size, the power and each axis's length of the first; then those three of each other one.
    """

    logs: Array

    @classmethod
    def first_guess(cls, ndim: int) -> Spectrum:
        return cls(_priors(ndim)[0])

    def variances(self, frequencies: Array) -> Array:
        """For modes with these rows of frequencies."""
        ndim = frequencies.shape[1]
        variances = _matern(self.logs[: 2 + ndim], frequencies)
        varying = np.count_nonzero(frequencies, axis=1)
        for axis, logs in enumerate(self.logs[2 + ndim :].reshape(-1, 3)):
            along = (varying == 1) & (frequencies[:, axis] > 0)
            variances[along] += _matern(logs, frequencies[along, axis, None])
        return np.where(varying == 0, _VARIANCE_OF_CONSTANT, variances + _LEAST_VARIANCE)

    @property
    def log_prior(self) -> float:
        usual, spreads, _, _ = _priors(max((len(self.logs) - 2) // 4, 1))
        return -float((((self.logs - usual) / spreads) ** 2).sum()) / 2

    def improved(self, frequencies: Array, curvature: Array, slopes: Array) -> tuple[Spectrum, float]:
        """The spectrum under which the events are likeliest, and the gain in the logarithm of that evidence.

        The log likelihood of the amplitudes a is taken as slopes·a − a·curvature·a / 2.
        """
        from scipy.optimize import minimize

        usual, spreads, least, most = _priors(frequencies.shape[1])
        costs: list[float] = []

        def cost(logs: Array) -> tuple[float, Array]:
            variances = Spectrum(logs).variances(frequencies)
            root = inverse_root(curvature, variances)
            whitened = root @ (np.sqrt(variances) * slopes)
            log_evidence = whitened @ whitened / 2 + np.log(np.diag(root)).sum()
            by_log_variance = ((whitened @ root) ** 2 + np.einsum("ij,ij->j", root, root) - 1) / 2
            moved = [
                Spectrum(logs + step).variances(frequencies) for step in _DIFFERENCE_STEP * np.eye(len(logs))
            ]
            gradient = np.log(moved / variances) @ by_log_variance / _DIFFERENCE_STEP
            pulls = (logs - usual) / spreads
            costs.append(pulls @ pulls / 2 - log_evidence)
            # From the start, since the minimiser's tolerance is relative.
            return costs[-1] - costs[0], pulls / spreads - gradient

        limits = np.clip([self.logs - _MOST_CHANGE, self.logs + _MOST_CHANGE], least, most).T
        options = {"gtol": _FLAT_SLOPE, "ftol": 1e-3, "maxfun": _MOST_TRIALS}
        found = minimize(cost, self.logs, jac=True, method="L-BFGS-B", bounds=limits, options=options)
        return Spectrum(found.x), -float(found.fun)


def scaled_factor(curvature: Array, variances: Array) -> Array:
    """The Cholesky factor of the amplitudes' inverse covariance, in units of their expected sizes."""
    from scipy.linalg import cholesky

    sizes = np.sqrt(variances)
    matrix = curvature * sizes * sizes[:, None]
    # The relative part keeps rounding from making the matrix indefinite.
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-12) + 1)
    return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def inverse_root(curvature: Array, variances: Array) -> Array:
    """R, for which RᵀR is the covariance of the amplitudes in units of their expected sizes."""
    from scipy.linalg.lapack import dtrtri

    return dtrtri(scaled_factor(curvature, variances), lower=1, overwrite_c=1)[0]


def _matern(logs: Array, frequencies: Array) -> Array:
    size, power, *lengths = np.exp(logs)
    power += (len(lengths) - 1) / 2
    squares = frequencies**2 @ np.square(lengths)
    return size**2 * np.prod(lengths) * (1 + squares / power) ** -power


def _priors(ndim: int) -> Array:
    single_axes = [_SIZE, _POWER, _LENGTH] * ndim if ndim > 1 else []
    return np.transpose([_SIZE, _POWER, *[_LENGTH] * ndim, *single_axes])
