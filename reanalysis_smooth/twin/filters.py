"""The analysis steps of the twins' filters."""

import numpy as np

from reanalysis_smooth.fields import Array


def etkf(predicted: Array, observed: Array, precision: Array) -> tuple[Array, Array]:
    """The ensemble transform Kalman filter's weights w (..., N) and symmetric T (..., N, N).

    predicted: each member's observations, (N, observations).
    precision: their inverse error variance, (..., observations); tapered for a local analysis.
    """
    size = len(predicted)
    anomalies = predicted - predicted.mean(axis=0)
    weighted = anomalies * precision[..., None, :]
    values, vectors = np.linalg.eigh(weighted @ anomalies.T + (size - 1) * np.eye(size))
    turned = np.swapaxes(vectors, -1, -2)
    pull = weighted @ (observed - predicted.mean(axis=0))
    weights = ((vectors / values[..., None, :]) @ turned @ pull[..., None])[..., 0]
    return weights, (vectors * np.sqrt((size - 1) / values)[..., None, :]) @ turned


def as_x5(weights: Array, transform: Array) -> Array:
    """The matrix that takes forecast members to analysis members: A = F X5."""
    combined = weights[..., None] + transform
    return combined - combined.mean(axis=-2, keepdims=True) + 1 / weights.shape[-1]


def perturbed_enkf(
    predicted: Array, observed: Array, error: float, random: np.random.Generator
) -> Array:
    """The X5 of the ensemble Kalman filter with perturbed observations. predicted: (N, observations)."""
    size = len(predicted)
    anomalies = predicted - predicted.mean(axis=0)
    misfits = observed + error * random.normal(size=predicted.shape) - predicted
    covariance = anomalies.T @ anomalies + (size - 1) * error**2 * np.eye(len(observed))
    return np.eye(size) + anomalies @ np.linalg.solve(covariance, misfits.T)
