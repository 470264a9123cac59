"""Finding points near a place, with numpy alone."""

import numpy as np

_CELLS = 1 << 20  # along each axis of a key
_COLUMNS = np.array([(x * _CELLS + y) * _CELLS for x in (-1, 0, 1) for y in (-1, 0, 1)])


class PointGrid:
    """Answers quickly for radii up to `cell`, and by looking at every point for larger ones."""

    def __init__(self, points: np.ndarray, cell: float) -> None:
        self.points = points
        self._cell = cell
        keys = self._keys_of(points)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def _keys_of(self, points: np.ndarray) -> np.ndarray:
        return np.floor(points.astype(np.float64) / self._cell).astype(np.int64) @ (_CELLS**2, _CELLS, 1)

    def within(self, centre: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the points nearer than `radius`, and their squared distances."""
        found = self._order
        if radius <= self._cell:
            columns = self._keys_of(centre) + _COLUMNS
            spans = np.searchsorted(self._keys, (columns - 1, columns + 2)).T.tolist()
            found = np.concatenate([self._order[start:end] for start, end in spans])
        offsets = self.points.take(found, axis=0) - centre
        squares = np.einsum("pi,pi->p", offsets, offsets)
        inside = squares < radius * radius
        return found[inside], squares[inside]
