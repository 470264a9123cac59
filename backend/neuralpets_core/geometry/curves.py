"""The curve that Cycles draws through a strand's points."""

import numpy as np


def sample_splines(keys: np.ndarray, first: np.ndarray, counts: np.ndarray, along: np.ndarray) -> np.ndarray:
    """(S, P, C) samples of Catmull-Rom splines with doubled ends, at `along` (P,) or (S, P), from 0 to 1.

    Strand s runs through `keys[first[s] : first[s] + counts[s]]`; `keys` is (N, C).
    """
    samples = np.zeros((len(first), along.shape[-1], keys.shape[1]), np.float32)
    last = counts - 1
    for point in range(along.shape[-1]):
        place = last * along[..., point]
        segment = place.astype(np.int64)
        t = (place - segment).astype(np.float32)[:, None]
        for offset, weight in enumerate(_basis(t), start=-1):
            samples[:, point] += 0.5 * weight * keys[first + np.clip(segment + offset, 0, last)]
    return samples


def _basis(t: np.ndarray) -> tuple[np.ndarray, ...]:
    """Twice the weights of the four keys around a segment."""
    return -t * (1 - t) ** 2, 2 + t * t * (3 * t - 5), t * (1 + t * (4 - 3 * t)), t * t * (t - 1)


def resample(keys: np.ndarray, first: np.ndarray, counts: np.ndarray, points: int) -> np.ndarray:
    """(S, points, C) samples of the same splines, evenly spaced in parameter."""
    return sample_splines(keys, first, counts, np.arange(points) / (points - 1))


def spline_weights(key_count: int, along: np.ndarray) -> np.ndarray:
    """(P, key_count): the matrix that takes a strand's keys to its samples at `along` (P,)."""
    segment, t = np.divmod(along * (key_count - 1), 1)
    weights = np.zeros((len(along), key_count), np.float32)
    for offset, weight in enumerate(_basis(t), start=-1):
        weights[np.arange(len(along)), (segment.astype(int) + offset).clip(0, key_count - 1)] += weight / 2
    return weights


def polyline_errors(keys: np.ndarray, segments: int) -> np.ndarray:
    """(S,): how far each spline strays from a polyline through evenly spaced samples of it.

    `keys` is (K, C, S), with the position in the first three channels.
    """
    steps = max(4, -(-2 * len(keys) // segments))  # tests in a segment; two for each key, to miss no curl
    weights = spline_weights(len(keys), np.linspace(0, 1, segments * steps + 1))
    positions = keys[:, :3] - keys[:1, :3]
    starts = weights[:-1:steps]
    chords = np.tensordot(weights[steps::steps] - starts, positions, 1)
    squared_lengths = np.maximum(np.einsum("pcs,pcs->ps", chords, chords), 1e-30)
    worst = np.zeros(keys.shape[2], np.float32)
    for step in range(1, steps):
        offsets = np.tensordot(weights[step::steps] - starts, positions, 1)
        offsets -= chords * (np.einsum("pcs,pcs->ps", offsets, chords) / squared_lengths).clip(0, 1)[:, None]
        worst = np.maximum(worst, np.einsum("pcs,pcs->ps", offsets, offsets).max(axis=0))
    return np.sqrt(worst)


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
