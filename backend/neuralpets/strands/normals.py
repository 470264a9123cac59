"""Smooth normals of a posed skin, as Blender makes them: from polygons, weighted by their corners' angles."""

import numpy as np
from torch import Tensor

from .workspace import Workspace


def _runs(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts the keys, and where each value from 0 up starts in it."""
    order = np.argsort(keys, kind="stable").astype(np.int32)
    return order, np.searchsorted(keys[order], np.arange(keys.max(initial=-1) + 2)).astype(np.int32)


def _polygon_corners(triangles: np.ndarray, polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(C, 4) rows of a vertex, the next, the last and their polygon; and (C,) the ids of their normals."""
    starts, ends = triangles["vertices"].ravel(), np.roll(triangles["vertices"], -1, axis=1).ravel()
    owners = polygons.repeat(3)
    order = np.lexsort((np.maximum(starts, ends), np.minimum(starts, ends), owners))
    twins = (owners[order[1:]] == owners[order[:-1]]) & (starts[order[1:]] == ends[order[:-1]])
    twins &= ends[order[1:]] == starts[order[:-1]]
    outline = order[~(np.append(twins, False) | np.append(False, twins))]  # a diagonal is met both ways
    leaving, arriving = (outline[np.lexsort((at[outline], owners[outline]))] for at in (starts, ends))
    rows = np.column_stack([starts[leaving], ends[leaving], starts[arriving], owners[leaving]])
    return rows.astype(np.int32), triangles["normals"].ravel()[leaving]


class SmoothNormals:
    def __init__(self, triangles: np.ndarray, polygon_ids: np.ndarray | None, workspace: Workspace) -> None:
        """`triangles` are those of `SkinTables`."""
        polygons = np.arange(len(triangles)) if polygon_ids is None else polygon_ids
        corners, ids = _polygon_corners(triangles, polygons)
        order, starts = _runs(np.append(ids, triangles["normals"].max() + 1))
        self._workspace = workspace
        self._members, self._polygon_starts = map(workspace.upload, _runs(polygons))
        self._corners, self._starts = workspace.upload(corners[order[:-1]]), workspace.upload(starts[:-1])

    def of(self, vertices: Tensor, triangles: Tensor, handedness: float) -> Tensor:
        """(normals, 4), in the workspace."""
        workspace = self._workspace
        of_polygons = workspace.buffer("polygon normals", len(self._polygon_starts) - 1, 4)
        normals = workspace.buffer("normals", len(self._starts) - 1, 4)
        workspace.kernels.launch(
            "polygon_normals",
            len(of_polygons),
            vertices=vertices,
            triangles=triangles,
            starts=self._polygon_starts,
            members=self._members,
            polygon_normals=of_polygons,
        )
        workspace.kernels.launch(
            "smooth_normals",
            len(normals),
            vertices=vertices,
            polygon_normals=of_polygons,
            starts=self._starts,
            corners=self._corners,
            handedness=handedness,
            normals=normals,
        )
        return normals
