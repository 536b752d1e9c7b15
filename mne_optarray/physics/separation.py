"""Signal-space separation as a linear map, with the regularisation that MNE applies."""

import numpy as np

from .harmonics import count_moments
from .subspaces import invert_triangle, project_out

# MNE's model for regularize="in": random currents (A/m) on a sphere (m), the sensor
# noise (T/m), and the share of the peak information at which removal stops.
_CURRENT, _RADIUS, _NOISE, _ENOUGH = 5.91107375632e-7, 0.08, 2.5e-14, 0.98


class Separation:
    """The least-squares fits of an internal basis beside one external basis.

    One factorisation serves every internal order, because the orders are nested.
    """

    def __init__(self, internal: np.ndarray, external: np.ndarray) -> None:
        self._norms = np.linalg.norm(internal, axis=0)
        self._internal = internal / self._norms
        self._external = external / np.linalg.norm(external, axis=0)
        rest = project_out(np.linalg.qr(self._external)[0], self._internal)
        self._axes, self._triangle = np.linalg.qr(rest)

    def factor(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the fields of some moments, and the map from channels to their sizes."""
        reach = moments[-1] + 1
        axes, triangle = self._axes[:, :reach], self._triangle[:reach, moments]
        if len(moments) < reach:
            turn, triangle = np.linalg.qr(triangle)
            axes = axes @ turn
        return self._internal[:, moments], invert_triangle(triangle) @ axes.T

    def measure_condition(self, moments: np.ndarray) -> float:
        """Compute the condition number of the normalised basis; 1e7 at most."""
        basis = np.hstack([self._internal[:, moments], self._external])
        powers = np.linalg.eigvalsh(basis.T @ basis)
        return float(np.sqrt(powers[-1] / max(powers[0], 1e-14 * powers[-1])))

    def is_singular(self, order: int) -> bool:
        """Tell whether rounding error would decide which moments MNE keeps."""
        return bool(
            np.abs(np.diag(self._triangle)[: count_moments(order)]).min() < 1e-7
        )

    def select_moments(self, order: int) -> np.ndarray:
        """Choose the internal moments that MNE keeps under ``regularize="in"``.

        The moment with the least SNR goes, again and again. MNE inverts the basis
        anew each time; here a rank-one update of the inverse's rows does it.
        """
        n_moments = count_moments(order)
        strength = _expected_snr(order) * self._norms[:n_moments] ** 2
        # The kept moments are the leading rows; a removed one is swapped past them.
        moments = np.arange(n_moments)
        information = np.zeros(n_moments)
        rows = invert_triangle(self._triangle[:n_moments, :n_moments])
        for step in range(n_moments):
            count = n_moments - step
            noise = np.einsum("ij,ij->i", rows, rows)
            snr = strength[:count] / noise
            information[step] = np.log2(1 + snr).sum()
            if step > 10 and (
                max(information[step - 1 : step + 1]) < 0.95 * information.max()
            ):
                break
            weakest, last = int(snr.argmin()), count - 1
            removed = rows[weakest] / np.sqrt(noise[weakest])
            moments[weakest], moments[last] = moments[last], moments[weakest]
            for values in (rows, strength):
                values[weakest] = values[last]
            rows = rows[:last]
            rows -= (rows @ removed)[:, None] * removed
        n_removed = np.argmax(information >= _ENOUGH * information.max())
        return np.sort(moments[: n_moments - n_removed])


def _expected_snr(order: int) -> np.ndarray:
    """Give each moment's power over the noise, for a basis column of unit norm."""
    degrees = np.arange(1, order + 1)
    power = degrees * _RADIUS ** (2 * degrees + 4.0)
    power = power / ((2 * degrees + 1) ** 2 * (degrees + 1))
    snr = np.repeat(power * (_CURRENT / _NOISE) ** 2, 2 * degrees + 1)
    snr[degrees * (degrees + 1) - 1] /= 2  # MNE doubles the noise of m = 0
    return snr
