"""Drifts for `bridge`. Each takes states, with paths on the first axis, and returns their tendency."""

import numpy as np
from numpy.typing import NDArray

REYNOLDS = 3000


def sine(states: NDArray[np.float64], time: float) -> NDArray[np.float64]:
    return np.sin(states)


def vorticity(states: NDArray[np.float64], time: float) -> NDArray[np.float64]:
    """Two-dimensional Navier–Stokes on a periodic grid of unit spacing."""
    rows, columns = states.shape[-2:]
    waves_y, waves_x = (
        2 * np.pi * np.fft.fftfreq(rows)[:, None],
        2 * np.pi * np.fft.rfftfreq(columns),
    )
    squared = waves_y**2 + waves_x**2
    squared[0, 0] = np.inf
    stream = np.fft.irfft2(np.fft.rfft2(states) / squared, (rows, columns))
    tendency = np.zeros(states.shape)
    for axis, across, sign in ((-1, -2, 1), (-2, -1, -1)):
        velocity = sign * (np.roll(stream, -1, across) - np.roll(stream, 1, across)) / 2
        behind, ahead = np.roll(states, 1, axis) - states, np.roll(states, -1, axis) - states
        # Upwind differences keep Euler steps stable.
        tendency += (
            np.abs(velocity) * np.where(velocity > 0, behind, ahead) + (behind + ahead) / REYNOLDS
        )
    return tendency
