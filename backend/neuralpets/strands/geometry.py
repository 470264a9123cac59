"""A strand pet's curves and skin on the device, and their posing."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import Appearance, Fur
from neuralpets_core.geometry.vectors import project_onto_plane, unit

from ..kernels.source import Argument
from .normals import SmoothNormals
from .surface import FLIPPED_CORNERS, SkinTables, build_surface
from .workspace import Workspace

_ROOT = np.dtype(
    [
        ("u", "f4"),
        ("v", "f4"),
        ("rank", "f4"),
        ("triangle", "i4"),
        ("vertices", "i4", 3),
        ("normals", "i4", 3),
        ("edge", "i4", 2),
    ]
)
_GROUPS_PER_OCTAVE = 2  # of ranks; the curves of a group lie together, in spatial order
_POSED_FLOATS = 40


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a posed animal is. The kernels measure from `centre`, in units of `size`."""

    centre: np.ndarray
    size: float
    handedness: float  # -1 if the animal is mirrored
    padded: np.ndarray  # (V, 4) float32: the skin's vertices in those units, and a zero
    spread: float  # the largest of their coordinates

    @classmethod
    def of(cls, world_vertices: np.ndarray, size: float, handedness: float = 1) -> "Placement":
        # Long rows, since numpy is slow on short ones.
        rows, padded = (
            world_vertices.T.astype(np.float64, order="C"),
            np.zeros((len(world_vertices), 4), np.float32),
        )
        centre = rows.mean(axis=1)
        rows -= centre[:, None]
        for axis, row in enumerate(rows):
            padded[:, axis] = row / size
        return cls(centre, size, handedness, padded, float(max(padded.max(), -padded.min())))

    @property
    def vertices(self) -> np.ndarray:
        return self.padded[:, :3]


def _morton_codes(points: np.ndarray) -> np.ndarray:
    cells = ((points + 1).clip(0, 2 - 1e-6) * 512).astype(np.int64)
    for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
        cells = (cells | cells << shift) & mask
    return cells @ (1, 2, 4)


def _ranks(codes: np.ndarray) -> np.ndarray:
    """From 0 to 1, such that the strands below any rank are spread evenly."""
    ranks = np.empty(len(codes))
    ranks[codes.argsort(kind="stable")] = (0.5 + np.arange(len(codes)) * (math.sqrt(5) - 1) / 2) % 1
    return ranks


def _group_of(rank: np.ndarray | float) -> np.ndarray:
    return np.floor(_GROUPS_PER_OCTAVE * np.log2(np.clip(rank, 2**-8, 0.5)))


class StrandGeometry:
    """Curves are sorted by rank, so a level of detail draws the first so many of them."""

    def __init__(self, skin: Skin, appearance: Appearance, workspace: Workspace) -> None:
        self.workspace, fur = workspace, appearance.fur
        self.rest = Placement.of(skin.vertices, float(np.ptp(skin.vertices, axis=0).max()))
        self.surface = surface = build_surface(self.rest.vertices, skin.triangles, appearance.skin)
        self.triangles = workspace.upload(surface.triangles)
        self.textures, self.texels = workspace.upload(surface.textures), workspace.upload(surface.texels)
        self.node_points = workspace.upload(surface.node_points)
        self._smooth_normals = SmoothNormals(surface.triangles, appearance.skin.polygon_ids, workspace)
        self.curve_count, self.triangle_count = len(fur.points), len(skin.triangles)
        self.point_count = 4 * self.curve_count + len(surface.point_triangles)
        self._placed: Placement | None = None
        self._posed_count = 0
        self._place_skin(self.rest)

        weights = self._root_weights(fur, surface)
        corners = surface.triangles[fur.root_triangles]
        positions = np.einsum("nk,nkx->nx", weights, self.rest.vertices[corners["vertices"]])
        codes, firsts = _morton_codes(positions), np.flatnonzero(np.diff(fur.strand_ids, prepend=-1))
        ranks = _ranks(codes[firsts]).repeat(np.diff(firsts, append=self.curve_count))
        self.order = np.lexsort((codes, _group_of(ranks)))  # for each curve here, its index in the fur
        self._groups, self.strand_count = _group_of(ranks[self.order]), len(firsts)

        roots = np.zeros(self.curve_count + len(surface.point_triangles), _ROOT)
        _, roots["u"], roots["v"] = np.vstack([weights[self.order], surface.point_weights]).T
        roots["triangle"] = np.concatenate([fur.root_triangles[self.order], surface.point_triangles])
        roots["rank"][: self.curve_count] = ranks[self.order]
        for name in ("vertices", "normals"):
            roots[name] = surface.triangles[name][roots["triangle"]]
        roots["edge"] = surface.triangles["vertices"][self._edge_triangles(appearance, roots["triangle"]), :2]
        self.roots = workspace.upload(roots)

        self.root_positions = positions[self.order]
        self.root_vertices = corners["vertices"][self.order]
        normals = self.normals.cpu().numpy()[corners["normals"], :3]
        axes = self._root_axes(
            roots["edge"][: self.curve_count], unit(np.einsum("nk,nkx->nx", weights, normals))[self.order]
        )
        offsets = (fur.points[self.order] - self.rest.centre.astype(np.float32)) / np.float32(self.rest.size)
        offsets -= self.root_positions[:, None]
        # (N, 4, 8): the points in their root's frame, and their radii.
        self.local_curves = np.empty((self.curve_count, 4, 8), np.float32)
        self.local_curves[:, :3] = axes @ offsets.transpose(0, 2, 1)
        self.local_curves[:, 3] = fur.radii[self.order] / self.rest.size
        self._curves = workspace.upload(self.local_curves.clip(-1e4, 1e4)).half()

    @staticmethod
    def _root_weights(fur: Fur, surface: SkinTables) -> np.ndarray:
        flipped = surface.flipped[fur.root_triangles, None]
        return np.where(flipped, fur.root_weights[:, FLIPPED_CORNERS], fur.root_weights)

    def _edge_triangles(self, appearance: Appearance, triangles: np.ndarray) -> np.ndarray:
        """Hair Curves turn with their triangle's first edge, and particle hair with its polygon's."""
        polygons, parts, triangles = appearance.skin.polygon_ids, appearance.fur_parts, triangles.copy()
        if polygons is not None and parts:
            is_particle = np.repeat(
                [bool(part.particle_system) for part in parts], [part.curve_count for part in parts]
            )
            rows = np.flatnonzero(is_particle[self.order])
            triangles[rows] = np.searchsorted(polygons, polygons[triangles[rows]]).clip(max=len(polygons) - 1)
        return triangles

    def _root_axes(self, ends: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """(N, 3, 3) rows, as `surface_frame` in strand_records.h makes them."""
        edges = self.rest.vertices[ends[:, 1]] - self.rest.vertices[ends[:, 0]]
        tangents = unit(project_onto_plane(edges, normals))
        return np.stack([tangents, np.cross(normals, tangents), normals], axis=1)

    def curves_within(self, fraction: float) -> int:
        """How many curves to visit when `fraction` of them is kept; those that are fading count too."""
        return int(np.searchsorted(self._groups, _group_of(1.25 * fraction), side="right"))

    def _place_skin(self, placement: Placement) -> None:
        self._placed = None  # in case this is interrupted
        self.vertices = self.workspace.upload(placement.padded)
        self.normals = self._smooth_normals.of(self.vertices, self.triangles, placement.handedness)
        self._placed, self._posed_count = placement, 0

    @property
    def posed(self) -> Tensor:
        return self.workspace.buffer("posed", self.curve_count, _POSED_FLOATS)

    def pose(self, placement: Placement, count: int) -> None:
        """Put the skin and the first `count` curves in place, unless they are there already."""
        if placement is not self._placed:
            self._place_skin(placement)
        if count > (done := self._posed_count):
            self.workspace.kernels.launch(
                "pose_curves",
                count - done,
                vertices=self.vertices,
                normals=self.normals,
                roots=self.roots[done * _ROOT.itemsize // 4 :],
                curves=self._curves[done:],
                handedness=placement.handedness,
                posed=self.posed[done:],
            )
            self._posed_count = count

    def point_tables(self) -> dict[str, Argument]:
        """The arguments of `PointTables` in shading_points.h."""
        return {
            "vertices": self.vertices,
            "normals": self.normals,
            "roots": self.roots,
            "posed": self.posed,
            "curve_count": self.curve_count,
        }

    def rest_points(self) -> Tensor:
        """(points, 3): where each shading point is in the rest pose."""
        self.pose(self.rest, self.curve_count)
        pairs = self.posed[:, :24].view(-1, 3, 4, 2)
        on_curves = ((pairs[..., 0] + pairs[..., 1]) / 2).transpose(1, 2).reshape(-1, 3)
        corners = self.rest.vertices[self.surface.triangles["vertices"][self.surface.point_triangles]]
        on_skin = np.einsum("nk,nkx->nx", self.surface.point_weights, corners)
        return torch.cat([on_curves, self.workspace.upload(on_skin)])
