"""Grooms as the `Fur` record: cut into curves, bound to the skin and shaded."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from mathutils.bvhtree import BVHTree

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import POINTS_PER_CURVE, SHADING_POSITIONS, Fur, FurPart
from neuralpets_core.geometry.curves import polyline_errors, spline_weights, subsample_strands
from neuralpets_core.geometry.mesh import area_normals, dual_basis
from neuralpets_core.geometry.raster import expand_counts
from neuralpets_core.progress import Progress, Report

from ..materials.evaluation import evaluating
from ..materials.graph import Resources
from ..materials.mixing import strand_shading
from ..materials.strand_points import StrandPoints
from .access import present
from .grooms import Groom

_SEGMENTS = POINTS_PER_CURVE - 1
_MAX_CURVES_PER_STRAND = 6
_TOLERANCE = 3e-4  # of the animal's size; a strand's own radius if that is more
_NOTICEABLE_ERROR = 4  # tolerances
_BATCH_KEYS = 1 << 16
_BATCH_STRANDS = 1 << 16
_STAGE = "Reading the fur"
# (8, 4): from values at the shading positions to values at the points
_POINTS_FROM_SHADING = np.stack(
    [np.interp(range(POINTS_PER_CURVE), SHADING_POSITIONS, row) for row in np.eye(len(SHADING_POSITIONS))], 1
).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Selection:
    """The strands of a groom that are kept."""

    groom: Groom
    strands: np.ndarray
    curve_counts: np.ndarray
    widening: float


def build_fur(
    grooms: list[Groom], skin: Skin, max_curves: int, resources: Resources, report: Report
) -> tuple[Fur, tuple[FurPart, ...]]:
    tolerance = _TOLERANCE * float(np.ptp(skin.vertices, axis=0).max())
    selections = _limited([_select(groom, tolerance, report) for groom in grooms], max_curves, report)
    total, positions = sum(int(each.curve_counts.sum()) for each in selections), len(SHADING_POSITIONS)
    fur = Fur(
        np.empty((total, POINTS_PER_CURVE, 3), np.float32),
        np.empty((total, POINTS_PER_CURVE), np.float32),
        np.empty(total, np.int32),
        np.empty(total, np.int32),
        np.empty((total, 3), np.float32),
        np.empty((total, positions, 3), np.float32),
        np.empty((total, 2), np.float32),
        np.empty(total, np.float32),
    )
    binder, done, strands_done = _RootBinder(skin), 0, 0
    for selection in selections:
        groom = selection.groom
        for start in range(0, len(selection.strands), _BATCH_STRANDS):
            report(Progress(_STAGE, done, total))
            strands = selection.strands[start : start + _BATCH_STRANDS]
            counts = selection.curve_counts[start : start + _BATCH_STRANDS]
            owners, places = expand_counts(counts)
            batch = Fur(*(getattr(fur, each.name)[done : done + len(owners)] for each in fields(Fur)))
            _sample(groom, strands, counts, batch)
            batch.radii[:] *= selection.widening
            batch.strand_ids[:] = strands_done + owners
            triangles, weights = binder.bind(groom.surface_name, batch.points[places == 0, 0])
            batch.root_triangles[:], batch.root_weights[:] = triangles[owners], weights[owners]
            along = (places[:, None] + np.divide(SHADING_POSITIONS, _SEGMENTS)) / counts[owners, None]
            _shade(StrandPoints(groom, strands[owners], along), groom, resources, batch)
            done, strands_done = done + len(owners), strands_done + len(strands)
    sizes = [(each.groom, int(each.curve_counts.sum())) for each in selections]
    return fur, tuple(FurPart(groom.owner.name, groom.particle_system, n) for groom, n in sizes if n)


def _world_keys(groom: Groom, strands: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of strands with equally many keys: their places in `strands`, and their keys (K, 4, N)."""
    instances, curves = np.divmod(strands, len(groom.counts))
    scales = np.cbrt(np.abs(np.linalg.det(groom.world_from_object[:, :3, :3])))
    counts = groom.counts[curves]
    for count in np.unique(counts[counts > 1]).tolist():
        matching, step = np.flatnonzero(counts == count), max(1, _BATCH_KEYS // count)
        for rows in np.split(matching, range(step, len(matching), step)):
            local = groom.keys.take(groom.first[curves[rows]] + np.arange(count)[:, None], axis=0)
            local, keys = local.transpose(0, 2, 1), np.empty((count, 4, len(rows)), np.float32)
            chosen = instances[rows] if len(scales) > 1 else [0]
            matrix = groom.world_from_object[chosen, :3].T
            keys[:, :3] = sum(matrix[axis] * local[:, None, axis] for axis in range(3)) + matrix[3]
            keys[:, 3] = local[:, 3] * scales[chosen]
            yield rows, keys


def _select(groom: Groom, tolerance: float, report: Report) -> _Selection:
    """The strands that can be seen, each with the fewest curves that follow it."""
    strands = np.arange(len(groom.counts) * len(groom.world_from_object))
    curve_counts, coarse = np.zeros(len(strands), np.int32), 0
    for rows, keys in _world_keys(groom, strands):
        has_length = (keys[1:, :3] != keys[:1, :3]).any(axis=(0, 1))
        pending = np.isfinite(keys).all(axis=(0, 1)) & has_length & (keys[:, 3].max(axis=0) > 0)
        for count in range(1, _MAX_CURVES_PER_STRAND + 1):
            rows, keys = rows[pending], keys.compress(pending, axis=2)
            curve_counts[rows] = count
            errors = polyline_errors(keys, count * _SEGMENTS) / np.maximum(keys[:, 3].max(axis=0), tolerance)
            pending = errors > 1
            if not pending.any():
                break
        coarse += int((errors > _NOTICEABLE_ERROR).sum())
    if coarse > len(strands) / 20:
        warning = (
            f'{coarse:,} strands of "{groom.owner.name}" have more curls than the pet can follow with '
            f"{_MAX_CURVES_PER_STRAND * _SEGMENTS} segments each, and will look angular up close."
        )
        report(Progress(_STAGE, warning=warning))
    return _Selection(groom, strands[curve_counts > 0], curve_counts[curve_counts > 0], groom.widening)


def _limited(selections: list[_Selection], max_curves: int, report: Report) -> list[_Selection]:
    """An even subset of the strands, widened to cover as much, if there are too many curves."""
    selections = [each for each in selections if len(each.strands)]
    subsets, fraction = selections, 1.0
    while (total := sum(int(each.curve_counts.sum()) for each in subsets)) > max_curves and fraction > 1e-9:
        fraction *= min(max_curves / total, 0.999)
        subsets = []
        for each in selections:
            kept = subsample_strands(len(each.strands), fraction)
            widening = each.widening * len(each.strands) / len(kept)
            subsets.append(_Selection(each.groom, each.strands[kept], each.curve_counts[kept], widening))
    if any(each.widening > 1 for each in subsets):
        names = ", ".join(sorted({f'"{each.groom.owner.name}"' for each in subsets}))
        count = sum(len(each.strands) for each in subsets)
        whole = round(sum(len(each.strands) * each.widening for each in subsets))
        warning = f"The pet keeps {count:,} of the {whole:,} strands of {names}, widened to cover as much."
        report(Progress(_STAGE, warning=warning))
    return subsets


def _sample(groom: Groom, strands: np.ndarray, curve_counts: np.ndarray, fur: Fur) -> None:
    """Fill in the points and radii."""
    first = curve_counts.cumsum() - curve_counts
    for rows, keys in _world_keys(groom, strands):
        for count in np.unique(curve_counts[rows]).tolist():
            chosen = curve_counts[rows] == count
            weights = spline_weights(len(keys), np.linspace(0, 1, count * _SEGMENTS + 1))
            samples = np.tensordot(weights, keys.compress(chosen, axis=2), 1).transpose(2, 0, 1)
            for curve in range(count):
                piece = samples[:, curve * _SEGMENTS :][:, :POINTS_PER_CURVE]
                targets = first[rows[chosen]] + curve
                fur.points[targets], fur.radii[targets] = piece[..., :3], piece[..., 3].clip(min=0)


def _shade(points: StrandPoints, groom: Groom, resources: Resources, fur: Fur) -> None:
    """Fill in the material. A partly transparent strand is made thinner, to cover as much."""
    with evaluating(groom.material, points, resources) as evaluation:
        shading = strand_shading(evaluation)
    fur.colours[:] = np.nan_to_num(shading.colour)
    fur.roughness[:, None] = np.nan_to_num(shading.roughness).clip(0, 1)
    fur.opaque[:, None, None] = shading.opaque
    if (shading.alpha < 1).any():
        fur.radii[:] *= np.broadcast_to(shading.alpha[..., 0], fur.colours.shape[:2]) @ _POINTS_FROM_SHADING.T


class _RootBinder:
    """Finds the nearest point on one part of the skin, or on all of it for a name that is not a part's."""

    def __init__(self, skin: Skin) -> None:
        self._skin = skin
        ends = np.cumsum([part.vertex_count for part in skin.parts]).tolist()
        self._ranges = {
            part.name: (end - part.vertex_count, end) for part, end in zip(skin.parts, ends, strict=True)
        }
        self._trees: dict[tuple[int, int], tuple[BVHTree, np.ndarray]] = {}
        # Blender's search has absolute thresholds, so it runs at a fixed size.
        self._centre = skin.vertices.mean(axis=0)
        self._scale = 100 / max(float(np.ptp(skin.vertices, axis=0).max()), 1e-12)

    def _tree(self, start: int, end: int) -> tuple[BVHTree, np.ndarray]:
        if (start, end) not in self._trees:
            vertices, triangles = (
                (self._skin.vertices[start:end] - self._centre) * self._scale,
                self._skin.triangles,
            )
            rows = np.flatnonzero((triangles[:, 0] >= start) & (triangles[:, 0] < end))
            has_area = area_normals(vertices, triangles[rows] - start).any(axis=1)
            rows = rows[has_area] if has_area.any() else rows
            tree = BVHTree.FromPolygons(
                vertices.tolist(), (triangles[rows] - start).tolist(), all_triangles=True
            )
            self._trees[start, end] = tree, rows
        return self._trees[start, end]

    def bind(self, part_name: str, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each root's triangle, and its barycentric coordinates there."""
        tree, rows = self._tree(*self._ranges.get(part_name, (0, len(self._skin.vertices))))
        queries = ((roots - self._centre) * self._scale).clip(-1e9, 1e9).tolist()
        hits = np.fromiter(
            (
                value
                for place, _, index, _ in map(tree.find_nearest, queries)
                for value in (*present(place)[:], index)
            ),
            np.float64,
        ).reshape(-1, 4)
        triangles = rows[hits[:, 3].astype(int)]
        corners = (self._skin.vertices[self._skin.triangles[triangles]] - self._centre) * self._scale
        along = np.einsum(
            "ni,nij->nj", hits[:, :3] - corners[:, 0], dual_basis(corners[:, 1:] - corners[:, :1])
        )
        weights = np.column_stack([1 - along.sum(axis=1), along]).clip(min=0)
        return triangles, weights / weights.sum(axis=1, keepdims=True)
