"""The curve that Cycles draws through a strand's points."""

import numpy as np


def resample(keys: np.ndarray, first: np.ndarray, counts: np.ndarray, points: int) -> np.ndarray:
    """(S, points, C) samples, evenly spaced in parameter, of Catmull-Rom splines with doubled ends.

    Strand s runs through `keys[first[s] : first[s] + counts[s]]`; `keys` is (N, C).
    """
    samples = np.zeros((len(first), points, keys.shape[1]), np.float32)
    last = counts - 1
    for point in range(points):
        along = last * (point / (points - 1))
        segment = along.astype(np.int64)
        t = (along - segment).astype(np.float32)[:, None]
        basis = (-t * (1 - t) ** 2, 2 + t * t * (3 * t - 5), t * (1 + t * (4 - 3 * t)), t * t * (t - 1))
        for offset, weight in enumerate(basis, start=-1):
            samples[:, point] += 0.5 * weight * keys[first + np.clip(segment + offset, 0, last)]
    return samples


def particle_radii(points: np.ndarray, root: float, tip: float, shape: float, close_tip: bool) -> np.ndarray:
    """(S, K) radii of particle hair (S, K, 3), which tapers with the length along each strand."""
    steps = np.linalg.norm(np.diff(points, axis=1, prepend=points[:, :1]), axis=2)
    along = steps.cumsum(axis=1)
    remaining = 1 - along / np.maximum(along[:, -1:], 1e-30)
    exponent = 1 + shape if shape < 0 else 1 / max(1 - shape, 1e-6)
    radii = remaining.clip(0, 1) ** exponent * (root - tip) + tip
    if close_tip:
        radii[:, -1] = 0
    return radii


def subsample_strands(count: int, fraction: float) -> np.ndarray:
    """Sorted indices of a fraction of `count` strands, stratified so that no pattern aliases."""
    kept = min(count, max(1, int(count * fraction)))
    edges = np.arange(kept + 1) * count // max(kept, 1)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])
