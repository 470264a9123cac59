"""Telling poses apart by the shape of the skin, and picking unlike ones. Needs numpy alone."""

from collections.abc import Iterator

import numpy as np

_LANDMARKS = 256


def farthest_first(points: np.ndarray, taken: np.ndarray) -> Iterator[tuple[int, float]]:
    """Each row of `points` once, with its distance from `taken` and the rows before it, farthest first."""
    gaps = np.full(len(points), np.inf)
    for point in taken:
        gaps = np.minimum(gaps, np.linalg.norm(points - point, axis=1))
    for _ in range(len(points)):
        index = int(gaps.argmax())
        yield index, float(gaps[index])
        gaps = np.minimum(gaps, np.linalg.norm(points - points[index], axis=1))
        gaps[index] = -1


class ShapeMeasure:
    """Compares a posed skin with the rest skin, in shares of the animal's size."""

    def __init__(self, rest: np.ndarray, triangles: np.ndarray) -> None:
        self.size = float(np.linalg.norm(np.ptp(rest, axis=0)))
        # Landmarks are spread through space, so that a dense face does not outvote the legs.
        pool = np.arange(0, len(rest), max(1, len(rest) // 8_000))
        spread = zip(range(_LANDMARKS), farthest_first(rest[pool], rest[:0]), strict=False)
        self._landmarks = pool[[index for _, (index, _) in spread]]
        self._rest = rest[self._landmarks] - rest[self._landmarks].mean(axis=0, dtype=np.float64)
        some = triangles[:: max(1, len(triangles) // 10_000)]
        self._edges = some.ravel(), np.roll(some, 1, axis=1).ravel()

    def shape(self, vertices: np.ndarray) -> np.ndarray:
        """A vector blind to rigid motion; the distance between two is their RMS difference in shape."""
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
