"""Silhouettes: the one that a mesh casts, and its two-way match with a mask (SMALR, Eq. 6)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from neuralpets_core.geometry.raster import expand_counts
from neuralpets_core.geometry.vectors import unit

_OUTLINE_POINTS = 260


class Caster:
    """Finds the silhouette of one mesh from its contour edges alone, without drawing its triangles."""

    def __init__(self, triangles: np.ndarray) -> None:
        self._corners = np.ascontiguousarray(triangles.T)
        sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1).reshape(-1, 2)
        self._edges, numbers = np.unique(np.sort(sides, axis=1), axis=0, return_inverse=True)
        self._numbers, self._senses = numbers.ravel(), np.sign(sides[:, 1] - sides[:, 0]).astype(float)

    def _contour(self, pixels: np.ndarray) -> np.ndarray:
        """(E, 2): the boundary of the triangles that face one way, each edge with them on its right."""
        (ax, bx, cx), (ay, by, cy) = (axis.take(self._corners) for axis in np.ascontiguousarray(pixels.T))
        facing = (bx - ax) * (cy - ay) > (by - ay) * (cx - ax)
        senses = np.bincount(self._numbers, self._senses * facing.repeat(3))
        return np.vstack([self._edges[senses > 0], self._edges[senses < 0, ::-1]])

    @staticmethod
    def _fill(ends: np.ndarray, width: int, height: int) -> np.ndarray:
        """Pixels that the edges (E, 2, 2) wind round."""
        first, last = np.ceil(np.sort(ends[..., 1], axis=1) - 0.5).clip(0, height).astype(int).T
        edges, steps = expand_counts(last - first)
        y, ((x0, y0), (x1, y1)) = first[edges] + steps, ends[edges].transpose(1, 2, 0)
        x = np.ceil(x0 + (y + 0.5 - y0) * (x1 - x0) / (y1 - y0) - 0.5).clip(0, width).astype(int)
        winding = np.zeros((height, width + 1), np.int16)
        np.add.at(winding, (y, x), np.sign(y1 - y0).astype(np.int16))
        return winding.cumsum(axis=1, dtype=np.int16)[:, :-1] != 0

    def cover(self, pixels: np.ndarray, width: int, height: int) -> np.ndarray:
        """(H, W) bool, given the vertices' places in the picture."""
        return self._fill(pixels[self._contour(pixels)], width, height)

    def rim(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points along the silhouette's edge: two vertices for each, their shares, and its normal."""
        contour, low = self._contour(pixels), pixels.min(axis=0)
        ends = (pixels[contour] - low) * (300 / np.ptp(pixels, axis=0).max()) + 4
        covered = self._fill(ends, *(ends.max(axis=(0, 1)) + 5).astype(int))
        along = ends[:, 1] - ends[:, 0]
        counts = (np.linalg.norm(along, axis=1) / 3 + 0.8).astype(int)
        edges, steps = expand_counts(counts)
        shares, normals = ((steps + 0.5) / counts[edges])[:, None], unit(along[edges, ::-1] * (1, -1))
        x, y = (ends[edges, 0] + shares * along[edges] + 1.5 * normals).astype(int).T
        outer = ~covered[y, x]
        return contour[edges[outer]], np.hstack([1 - shares, shares])[outer], normals[outer]


@dataclass(frozen=True, eq=False)
class Pulls:
    """Each says that a point between two vertices should move by `-gaps` along `normals`, in pixels."""

    vertices: np.ndarray  # (N, 2)
    shares: np.ndarray  # (N, 2)
    normals: np.ndarray  # (N, 2)
    gaps: np.ndarray
    weights: np.ndarray  # about 1 in all, less for what is far off


class Outline:
    """The edge of a mask. Where the mask leaves the picture it has none, and the animal may go on."""

    def __init__(self, mask: np.ndarray) -> None:
        self.mask, self.size = mask, float(np.sqrt(mask.sum()))
        rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
        corner = np.array([max(columns[0] - 8, 0), max(rows[0] - 8, 0)])
        crop = mask[corner[1] : rows[-1] + 9, corner[0] : columns[-1] + 9]
        y, x = np.nonzero(crop & ~ndimage.binary_erosion(crop, border_value=1))
        slopes = np.gradient(
            ndimage.gaussian_filter(crop.astype(np.float32), 1 + self.size / 150, mode="nearest")
        )
        self._normals = -unit(np.column_stack([slopes[1][y, x], slopes[0][y, x]]))
        self._places = np.column_stack([x, y]) + corner + 0.5 + 0.5 * self._normals
        self._tree = KDTree(self._keys(self._places, self._normals))
        self._some = np.random.default_rng(0).permutation(len(x))[:_OUTLINE_POINTS]

    def _keys(self, places: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Edges that face different ways count as far apart, so the two sides of a leg are not confused."""
        return np.hstack([places, 0.07 * self.size * normals])

    def pulls(self, caster: Caster, pixels: np.ndarray, reach: float, most: int = _OUTLINE_POINTS) -> Pulls:
        """`reach`, in the mask's `size`, is the distance beyond which a match counts for less and less."""
        vertices, shares, normals = caster.rim(pixels)
        places = (pixels[vertices] * shares[..., None]).sum(axis=1)
        keys, (height, width) = self._keys(places, normals), self.mask.shape
        shown = np.flatnonzero(((places > 0) & (places < (width, height))).all(axis=1))
        shown = shown[:: len(shown) // most + 1]
        some = self._some[:most]
        rim = np.concatenate([shown, KDTree(keys).query(self._tree.data[some])[1]])
        edge = np.concatenate([self._tree.query(keys[shown])[1], some])
        apart = places[rim] - self._places[edge]
        distances = np.linalg.norm(apart, axis=1) / (reach * self.size)
        # Near the edge a point may slide along it; from afar it is drawn straight to it.
        far = np.minimum(distances * reach / 0.06, 1)[:, None] ** 2
        across = self._normals[edge]
        ways = unit(
            (1 - far) * across + far * unit(apart) * np.sign((apart * across).sum(axis=1, keepdims=True))
        )
        weights = 1 / (1 + distances**2) / len(rim)
        # A rim well inside the mask is a gap that fur or the mask's maker has closed.
        x, y = places[shown].astype(int).T
        weights[: len(shown)] /= 1 + self.mask[y, x] * distances[: len(shown)] ** 2
        return Pulls(vertices[rim], shares[rim], ways, (apart * ways).sum(axis=1), weights)


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Intersection over union."""
    return float((first & second).sum() / max((first | second).sum(), 1))
