"""Fixed-radius neighbour search on a uniform grid."""

import numpy as np

_CELLS = 1 << 20  # along each axis of a key
_COLUMNS = np.array([(x * _CELLS + y) * _CELLS for x in (-1, 0, 1) for y in (-1, 0, 1)])


class PointGrid:
    """Queries with a radius above `cell_size` fall back to testing every point."""

    def __init__(self, points: np.ndarray, cell_size: float) -> None:
        self.points = points
        self._cell_size = cell_size
        keys = self._keys_of(points)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def _keys_of(self, points: np.ndarray) -> np.ndarray:
        return np.floor(points.astype(np.float64) / self._cell_size).astype(np.int64) @ (_CELLS**2, _CELLS, 1)

    def within(self, centre: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the points nearer than `radius`, and their squared distances."""
        candidates = self._order
        if radius <= self._cell_size:
            columns = self._keys_of(centre) + _COLUMNS
            spans = np.searchsorted(self._keys, (columns - 1, columns + 2)).T.tolist()
            candidates = np.concatenate([self._order[start:end] for start, end in spans])
        offsets = self.points.take(candidates, axis=0) - centre
        squared_distances = np.einsum("pi,pi->p", offsets, offsets)
        inside = squared_distances < radius * radius
        return candidates[inside], squared_distances[inside]
