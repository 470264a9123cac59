"""A distance between poses by the shape of the skin, and farthest-point sampling."""

from collections.abc import Iterator

import numpy as np

_LANDMARKS = 256


def farthest_first(points: np.ndarray, taken: np.ndarray) -> Iterator[tuple[int, float]]:
    """Each row of `points` once, with its distance from `taken` and the rows before it, farthest first."""
    distances = np.full(len(points), np.inf)
    for point in taken:
        distances = np.minimum(distances, np.linalg.norm(points - point, axis=1))
    for _ in range(len(points)):
        index = int(distances.argmax())
        yield index, float(distances[index])
        distances = np.minimum(distances, np.linalg.norm(points - points[index], axis=1))
        distances[index] = -1


class ShapeMeasure:
    """Compares a posed skin with the rest skin, in fractions of the animal's size."""

    def __init__(self, rest: np.ndarray, triangles: np.ndarray) -> None:
        self.size = float(np.linalg.norm(np.ptp(rest, axis=0)))
        # Landmarks are spread through space, so that a dense face does not outweigh the legs.
        candidates = np.arange(0, len(rest), max(1, len(rest) // 8_000))
        spread = zip(range(_LANDMARKS), farthest_first(rest[candidates], rest[:0]), strict=False)
        self._landmarks = candidates[[index for _, (index, _) in spread]]
        self._rest = rest[self._landmarks] - rest[self._landmarks].mean(axis=0, dtype=np.float64)
        sampled = triangles[:: max(1, len(triangles) // 10_000)]
        self._edges = sampled.ravel(), np.roll(sampled, 1, axis=1).ravel()

    def shape(self, vertices: np.ndarray) -> np.ndarray:
        """A descriptor that rigid motion does not change. Its distances are RMS differences in shape."""
        points = vertices[self._landmarks].astype(np.float64)
        points -= points.mean(axis=0)
        left, _, right = np.linalg.svd(points.T @ self._rest)
        left[:, 2] *= np.sign(np.linalg.det(left @ right))
        return (points @ left @ right - self._rest).ravel() / (self.size * np.sqrt(len(points)))

    def strain(self, before: np.ndarray, after: np.ndarray) -> float:
        """The worst relative change in an edge's length. Short edges count for less: creases are fine."""
        start, end = self._edges
        old, new = (np.linalg.norm(skin[start] - skin[end], axis=1) for skin in (before, after))
        return float((np.abs(new - old) / (old + 0.03 * self.size)).max())
