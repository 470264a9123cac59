"""Lays out and fills the grids and maps of shadows.h."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from neuralpets_core.geometry.vectors import project_onto_plane, unit

from .geometry import Placement, StrandGeometry

SHADOW = np.dtype(
    [
        ("rows", "f4", (4, 4)),
        ("shape", "i4", 3),
        ("first_cell", "i4"),
        ("first_texel", "i4"),
        ("first_curve", "i4"),
        ("curve_stride", "i4"),
        ("cells_per_unit", "f4"),
        ("fraction", "f4"),  # of the curves, which cast it
        ("curve_count", "i4"),
        ("unused", "i4", 2),
    ]
)
_MAX_CELLS = 8_000_000  # of one grid


@dataclass(frozen=True, eq=False)
class Bounds:
    """Balls that together hold the posed animal."""

    centres: np.ndarray  # (P, 3)
    radii: np.ndarray  # (P,)

    @property
    def radius(self) -> float:
        return float((np.linalg.norm(self.centres, axis=1) + self.radii).max())

    def axes_across(self, directions: np.ndarray) -> np.ndarray:
        """(S, 3, 3) rows x, y, z, with z against each direction. x follows the body, for a small grid."""
        # The first two probes are far apart, and stay the same ones in every pose.
        length = self.centres[min(1, len(self.centres) - 1)] - self.centres[min(2, len(self.centres) - 1)]
        x = unit(project_onto_plane(length + np.array([1.1e-3, 1.3e-3, 1.7e-3]), directions))
        return np.stack([x, np.cross(x, directions), -directions], axis=1)


@dataclass(frozen=True, eq=False)
class ShadowMaps:
    records: Tensor  # of SHADOW
    grids: Tensor
    maps: Tensor


def lay_out_shadows(
    bounds: Bounds, directions: np.ndarray, distances: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """(S,) of SHADOW, for lights in these directions from the centre. Each takes all the curves."""
    axes = bounds.axes_across(directions)
    perspective = 1 / np.maximum(distances, 1.6 * bounds.radius)  # a lamp that is too near is moved back
    local = axes @ bounds.centres.T
    scale = np.ones_like(local)
    scale[:, :2] = 1 / (1 + perspective[:, None, None] * local[:, 2:])
    low, high = ((local - bounds.radii) * scale).min(axis=2), ((local + bounds.radii) * scale).max(axis=2)
    per_unit = np.minimum(1 / cells, np.cbrt(_MAX_CELLS / (high - low + 8 * cells[:, None]).prod(axis=1)))[
        :, None
    ]
    corner = np.floor(low * per_unit) - 1  # whole cells, so that a grid does not swim as its size changes
    shadows: np.ndarray = np.zeros(len(directions), SHADOW)
    rows, shape = shadows["rows"], shadows["shape"]
    rows[:, 3, :3], rows[:, 3, 3] = perspective[:, None] * axes[:, 2], 1
    rows[:, :3, :3] = axes * per_unit[..., None]
    rows[:, :2] -= corner[:, :2, None] * rows[:, 3:]
    rows[:, 2, 3] = -corner[:, 2]
    shape[:] = np.ceil(high * per_unit) - corner + 2
    shape[:, 0] += -shape[:, 0] % 8
    for name, sizes in (("first_cell", shape.prod(axis=1)), ("first_texel", shape[:, :2].prod(axis=1))):
        shadows[name] = sizes.cumsum() - sizes
    shadows["curve_stride"], shadows["fraction"], shadows["cells_per_unit"] = 1, 1, per_unit[:, 0]
    return shadows


def cast_shadows(geometry: StrandGeometry, shadows: np.ndarray, placement: Placement) -> ShadowMaps:
    shadows["curve_count"] = [geometry.curves_within(fraction) for fraction in shadows["fraction"]]
    curves = int(shadows["curve_count"].max(initial=0))
    geometry.pose(placement, curves)
    workspace, planes = geometry.workspace, shadows["shape"][:, :2].prod(axis=1)
    filled = ShadowMaps(
        workspace.upload(shadows),
        workspace.zeros("grids", int(planes @ shadows["shape"][:, 2])),
        workspace.zeros("maps", int(planes.sum())),
    )
    items = int(planes.max(initial=8)) // 8
    workspace.kernels.launch(
        "cast_shadows",
        len(shadows) * (geometry.triangle_count + curves),
        shadows=filled.records,
        vertices=geometry.vertices,
        triangles=geometry.triangles,
        posed=geometry.posed,
        shadow_count=len(shadows),
        triangle_count=geometry.triangle_count,
        most_curves=curves,
        grids=filled.grids,
        maps=filled.maps,
    )
    workspace.kernels.launch(
        "integrate_shadows",
        len(shadows) * items,
        shadows=filled.records,
        items_per_shadow=items,
        grids=filled.grids,
    )
    return filled
