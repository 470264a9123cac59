"""A mesh's silhouette, and its two-way match with a mask's contour (SMALR, Eq. 6)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from neuralpets_core.geometry.raster import expand_counts
from neuralpets_core.geometry.vectors import unit

_MAX_MATCHES = 260


class SilhouetteRenderer:
    """Finds the silhouette of one mesh from its contour edges alone, without drawing its triangles."""

    def __init__(self, triangles: np.ndarray) -> None:
        self._corners = np.ascontiguousarray(triangles.T)
        sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1).reshape(-1, 2)
        self._edges, indices = np.unique(np.sort(sides, axis=1), axis=0, return_inverse=True)
        self._edge_indices, self._orientations = (
            indices.ravel(),
            np.sign(sides[:, 1] - sides[:, 0]).astype(float),
        )

    def _contour(self, pixels: np.ndarray) -> np.ndarray:
        """(E, 2): the boundary of the triangles that face one way, each edge with them on its right."""
        (ax, bx, cx), (ay, by, cy) = (axis.take(self._corners) for axis in np.ascontiguousarray(pixels.T))
        facing = (bx - ax) * (cy - ay) > (by - ay) * (cx - ax)
        orientations = np.bincount(self._edge_indices, self._orientations * facing.repeat(3))
        return np.vstack([self._edges[orientations > 0], self._edges[orientations < 0, ::-1]])

    @staticmethod
    def _fill(ends: np.ndarray, width: int, height: int) -> np.ndarray:
        """The pixels with a non-zero winding number, for edges (E, 2, 2)."""
        first, last = np.ceil(np.sort(ends[..., 1], axis=1) - 0.5).clip(0, height).astype(int).T
        edges, steps = expand_counts(last - first)
        y, ((x0, y0), (x1, y1)) = first[edges] + steps, ends[edges].transpose(1, 2, 0)
        x = np.ceil(x0 + (y + 0.5 - y0) * (x1 - x0) / (y1 - y0) - 0.5).clip(0, width).astype(int)
        winding = np.zeros((height, width + 1), np.int16)
        np.add.at(winding, (y, x), np.sign(y1 - y0).astype(np.int16))
        return winding.cumsum(axis=1, dtype=np.int16)[:, :-1] != 0

    def render(self, pixels: np.ndarray, width: int, height: int) -> np.ndarray:
        """(H, W) bool, from the projected vertices."""
        return self._fill(pixels[self._contour(pixels)], width, height)

    def contour_samples(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points along the silhouette's edge: two vertices for each, their weights, and its normal."""
        contour, low = self._contour(pixels), pixels.min(axis=0)
        ends = (pixels[contour] - low) * (300 / np.ptp(pixels, axis=0).max()) + 4
        covered = self._fill(ends, *(ends.max(axis=(0, 1)) + 5).astype(int))
        along = ends[:, 1] - ends[:, 0]
        counts = (np.linalg.norm(along, axis=1) / 3 + 0.8).astype(int)
        edges, steps = expand_counts(counts)
        barycentrics, normals = ((steps + 0.5) / counts[edges])[:, None], unit(along[edges, ::-1] * (1, -1))
        x, y = (ends[edges, 0] + barycentrics * along[edges] + 1.5 * normals).astype(int).T
        outer = ~covered[y, x]
        return contour[edges[outer]], np.hstack([1 - barycentrics, barycentrics])[outer], normals[outer]


@dataclass(frozen=True, eq=False)
class ContourMatches:
    """Each says that a point between two vertices should move by `-residuals` along `normals`, in pixels."""

    vertices: np.ndarray  # (N, 2)
    barycentrics: np.ndarray  # (N, 2)
    normals: np.ndarray  # (N, 2)
    residuals: np.ndarray
    weights: np.ndarray  # about 1 in all, smaller for distant matches


class MaskContour:
    """The edge of a mask. The image border is no part of it, because the animal may extend beyond."""

    def __init__(self, mask: np.ndarray) -> None:
        self.mask, self.size = mask, float(np.sqrt(mask.sum()))
        rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
        corner = np.array([max(columns[0] - 8, 0), max(rows[0] - 8, 0)])
        crop = mask[corner[1] : rows[-1] + 9, corner[0] : columns[-1] + 9]
        y, x = np.nonzero(crop & ~ndimage.binary_erosion(crop, border_value=1))
        jacobian = np.gradient(
            ndimage.gaussian_filter(crop.astype(np.float32), 1 + self.size / 150, mode="nearest")
        )
        self._normals = -unit(np.column_stack([jacobian[1][y, x], jacobian[0][y, x]]))
        self._positions = np.column_stack([x, y]) + corner + 0.5 + 0.5 * self._normals
        self._tree = KDTree(self._features(self._positions, self._normals))
        self._samples = np.random.default_rng(0).permutation(len(x))[:_MAX_MATCHES]

    def _features(self, positions: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Edges that face different ways count as far apart, so the two sides of a leg are not confused."""
        return np.hstack([positions, 0.07 * self.size * normals])

    def match(
        self, renderer: SilhouetteRenderer, pixels: np.ndarray, radius: float, max_matches: int = _MAX_MATCHES
    ) -> ContourMatches:
        """`radius`, in the mask's `size`, is the scale of the Cauchy weight on a match's distance."""
        vertices, barycentrics, normals = renderer.contour_samples(pixels)
        positions = (pixels[vertices] * barycentrics[..., None]).sum(axis=1)
        features, (height, width) = self._features(positions, normals), self.mask.shape
        in_frame = np.flatnonzero(((positions > 0) & (positions < (width, height))).all(axis=1))
        in_frame = in_frame[:: len(in_frame) // max_matches + 1]
        samples = self._samples[:max_matches]
        on_mesh = np.concatenate([in_frame, KDTree(features).query(self._tree.data[samples])[1]])
        on_mask = np.concatenate([self._tree.query(features[in_frame])[1], samples])
        offsets = positions[on_mesh] - self._positions[on_mask]
        distances = np.linalg.norm(offsets, axis=1) / (radius * self.size)
        # Near matches are point-to-line, and distant ones point-to-point.
        far = np.minimum(distances * radius / 0.06, 1)[:, None] ** 2
        across = self._normals[on_mask]
        directions = unit(
            (1 - far) * across + far * unit(offsets) * np.sign((offsets * across).sum(axis=1, keepdims=True))
        )
        weights = 1 / (1 + distances**2) / len(on_mesh)
        # Contour deep inside the mask counts less: fur or a rough mask often closes the gap between legs.
        x, y = positions[in_frame].astype(int).T
        weights[: len(in_frame)] /= 1 + self.mask[y, x] * distances[: len(in_frame)] ** 2
        return ContourMatches(
            vertices[on_mesh], barycentrics[on_mesh], directions, (offsets * directions).sum(axis=1), weights
        )


def mask_iou(first: np.ndarray, second: np.ndarray) -> float:
    """Intersection over union."""
    return float((first & second).sum() / max((first | second).sum(), 1))
