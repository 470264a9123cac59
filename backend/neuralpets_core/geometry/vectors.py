"""Arithmetic on arrays of vectors, which lie along the last axis."""

import numpy as np


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Keeps the last axis, so that the result scales vectors."""
    return np.einsum("...i,...i->...", first, second)[..., None]


def unit(vectors: np.ndarray) -> np.ndarray:
    """A zero vector stays zero."""
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-36))


def project_onto_plane(vectors: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """`vectors` without their components along the unit `normals`."""
    return vectors - dot(vectors, normals) * normals


def scatter_sum(indices: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The sums of the rows of `values` that have the same index, (count, C)."""
    return np.stack([np.bincount(indices, column, count) for column in values.T], 1).astype(values.dtype)


def smoothstep(low: float, high: float, values: np.ndarray) -> np.ndarray:
    """0 at `low` and 1 at `high`, which may be the smaller."""
    t = np.clip((values - low) / (high - low), 0, 1)
    return t * t * (3 - 2 * t)


def wavy_noise(points: np.ndarray, seed: int = 0) -> np.ndarray:
    """Smooth noise of about unit wavelength, and a standard deviation near 1."""
    random = np.random.default_rng(seed)
    waves = unit(random.normal(size=(8, 3))) * random.uniform(4, 9, (8, 1))
    return (np.sin(points @ waves.T + random.uniform(0, 7, 8)).sum(-1) / 2).astype(np.float32)


def fibonacci_sphere(count: int) -> np.ndarray:
    """(count, 3) unit vectors that are spread evenly, in order of falling z."""
    z, azimuth = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    ring = np.sqrt(1 - z * z)
    return np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), z], axis=1)
