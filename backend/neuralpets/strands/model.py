"""All that is worked out once from a pet's appearance, in its rest pose."""

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt
from torch import Tensor

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import SHADING_POSITIONS, Appearance
from neuralpets_core.geometry.vectors import fibonacci_sphere

from ..kernels.device import Kernels
from . import columns
from .geometry import Placement, StrandGeometry
from .grid import Grid
from .proxy import build_proxy
from .shadow_maps import Bounds, cast_shadows, lay_out_shadows
from .workspace import Workspace

_BAKED_DIRECTIONS = 40
_DIRECTIONS_AT_ONCE = 8
_MAX_BAKED_CURVES = 300_000
_MAX_AVERAGED = 60_000  # curves from which the mean colour of the fur is taken
_SOLID_OPACITY = 0.9
_BARE_LENGTH = 0.03  # stands for the length of the fur where there is none


class StrandModel:
    """Lengths are in units of the animal's size."""

    def __init__(self, skin: Skin, appearance: Appearance, kernels: Kernels) -> None:
        self.workspace = Workspace(kernels)
        self.geometry = geometry = StrandGeometry(skin, appearance, self.workspace)
        curves, ids = geometry.local_curves, appearance.fur.strand_ids
        lengths = np.sqrt(np.square(np.diff(curves[:, :3], axis=2)).sum(axis=1)).sum(axis=1)
        widths = 2 * curves[:, 3].mean(axis=1)
        strand_lengths = np.bincount(ids[geometry.order], lengths)[ids[geometry.order]]
        self.fur_length = max(float(np.median(strand_lengths)), 1e-3) if len(ids) else _BARE_LENGTH
        self.fur_width = float(np.median(widths)) if len(ids) else 0.0
        reaches = np.sqrt(np.square(curves[:, :3]).sum(axis=1)).max(axis=1)
        self.fur_reach = float(reaches.max(initial=0))
        self.max_radius = float(curves[:, 3].max(initial=0))
        self.shadow_cell = float(np.clip(self.fur_length / 5, 1 / 200, 1 / 128))
        self.area = float(geometry.surface.point_areas.sum())
        self.max_emission = float(appearance.skin.emission.max(initial=0))

        self.rest_points = geometry.rest_points()
        self.points = self._materials(appearance, strand_lengths)
        albedo, thickness = self._average_colours(lengths * widths)
        reach = np.zeros(len(skin.vertices))
        np.maximum.at(reach, geometry.root_vertices[:, 0], np.minimum(reaches, 4 * self.fur_length))
        triangles = geometry.surface.triangles
        solid = triangles["opacity"] > _SOLID_OPACITY
        self.proxy = build_proxy(
            geometry.rest.vertices, triangles["vertices"], solid, thickness, reach, albedo
        )
        self.vertex_probes = self.workspace.upload(self.proxy.vertex_probes)
        self.vertex_weights = self.workspace.upload(self.proxy.vertex_weights)
        self._bake_occlusion()
        del geometry.local_curves

    def bounds(self, placement: Placement) -> Bounds:
        return Bounds(placement.vertices[self.proxy.faces[:, 0]].astype(np.float64), self.proxy.reach)

    def _materials(self, appearance: Appearance, strand_lengths: np.ndarray) -> Tensor:
        geometry, fur, material, upload = (
            self.geometry,
            appearance.fur,
            appearance.skin,
            self.workspace.upload,
        )
        points = self.rest_points.new_zeros(geometry.point_count, columns.COUNT, dtype=torch.float16)
        points[:, columns.GAIN] = 1
        on_curves, order = points[: 4 * geometry.curve_count].view(-1, 4, columns.COUNT), geometry.order
        on_curves[..., columns.COLOUR] = upload(fur.colours[order].clip(0, 1))
        on_curves[..., columns.OPAQUE] = upload(fur.opaque[order, None].astype(np.float32))
        on_curves[..., columns.ROUGHNESS] = upload(fur.roughness[order, None].clip(0, 1))
        on_curves[..., columns.ROUGHNESS.stop - 1] *= on_curves[..., columns.OPAQUE] < 1  # only hair has two
        first, end = (
            np.searchsorted(fur.strand_ids, fur.strand_ids[order], side) for side in ("left", "right")
        )
        along = ((order - first)[:, None] + np.divide(SHADING_POSITIONS, 7)) / (end - first)[:, None]
        on_curves[..., columns.ALONG] = upload(along)
        heights = (geometry.local_curves[:, 2, ::2] + geometry.local_curves[:, 2, 1::2]) / 2
        on_curves[..., columns.HEIGHT] = upload(
            (heights / strand_lengths[:, None].clip(min=1e-9)).clip(-1, 1)
        )

        on_skin, owners = points[4 * geometry.curve_count :], geometry.surface.point_triangles
        on_skin[:, columns.COLOUR] = upload(geometry.surface.point_colours[:, :3])
        on_skin[:, columns.ROUGHNESS.start] = upload(material.roughness[owners].clip(0, 1))
        on_skin[:, columns.SPECULAR] = upload(material.specular[owners].clip(0, 1))
        on_skin[:, columns.METALLIC] = upload(material.metallic[owners].clip(0, 1))
        on_skin[:, columns.EMISSION] = upload(material.emission[owners].clip(0, 6e4))
        return points

    def _average_colours(self, curve_areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fills the columns of nearby colours. Returns the coat's albedo and thickness at each vertex."""
        geometry, upload, points = self.geometry, self.workspace.upload, self.points
        places, count = self.rest_points, 4 * geometry.curve_count
        grid = Grid.around(places, max(0.3 * self.fur_length, 0.006))
        step = geometry.curve_count // _MAX_AVERAGED + 1
        rows = points[:count].view(-1, 4, columns.COUNT)[::step].float()
        colour, areas = rows[..., columns.COLOUR], upload(curve_areas[::step] * (step / 4))[:, None, None]
        # The colour that a thick coat of such hair shows: the inverse of Chiang et al. 2016, Eq. 9.
        coat = torch.exp(-5.89 * torch.sqrt(-0.5 * colour.clamp(min=1e-6).log()))
        coat = torch.lerp(0.03 + 0.85 * coat, 0.7 * colour, rows[..., columns.OPAQUE, None])
        heights = upload(geometry.local_curves[::step, 2, 1::2, None].clip(min=0))
        sampled = places[:count].view(-1, 4, 3)[::step]
        fur = grid.splat(sampled.reshape(-1, 3), (_with_one(colour) * areas).reshape(-1, 4))
        roots = upload(geometry.root_positions)
        at_roots = grid.splat(roots[::step], (_with_one(torch.cat([coat, heights], 2)) * areas).sum(dim=1))
        skin_areas = upload(geometry.surface.point_areas * (geometry.surface.point_colours[:, 3] + 1e-3))
        skin = grid.splat(
            places[count:], _with_one(points[count:, columns.COLOUR].float()) * skin_areas[:, None]
        )

        clear = 0.1 * grid.cell**2  # so little fur counts as none
        # Light goes through hair to the skin that is under it, wherever its root may be.
        is_empty = (skin[3] < 0.05 * grid.cell**2 * min(1, float(skin[3].max()) / grid.cell**2)).cpu().numpy()
        nearest = upload(distance_transform_edt(is_empty, return_distances=False, return_indices=True))
        under = skin[:, nearest[0], nearest[1], nearest[2]]
        nearby = torch.cat([(fur[:3] + clear) / (fur[3] + clear), under[:3] / (under[3] + 1e-20)])
        for rows, part in zip(points.split(1 << 20), places.split(1 << 20), strict=True):
            rows[:, columns.FUR_NEARBY], rows[:, columns.SKIN_NEARBY] = grid.sample(nearby, part).split(
                3, dim=1
            )

        at_vertices = grid.sample(torch.cat([at_roots, skin]), upload(geometry.rest.vertices)).cpu().numpy()
        coat_sums, height_sums, fur_area, skin_sums, skin_area = np.split(
            at_vertices + 1e-12, [3, 4, 5, 8], 1
        )
        cover = -np.expm1(-0.4 * fur_area / skin_area)
        albedo = cover * coat_sums / fur_area + (1 - cover) * skin_sums / skin_area
        thickness = (0.8 * cover * height_sums / fur_area)[:, 0].clip(max=2 * self.fur_length)
        return albedo.clip(0, 0.9), thickness

    def _bake_occlusion(self) -> None:
        """Fur moves with its neighbours, so how they hide the sky from it changes little with the pose."""
        geometry, bounds = self.geometry, self.bounds(self.geometry.rest)
        sums = self.rest_points.new_zeros(geometry.point_count, 8)
        fraction = min(1, _MAX_BAKED_CURVES / max(geometry.curve_count, 1))
        for directions in fibonacci_sphere(_BAKED_DIRECTIONS).reshape(-1, _DIRECTIONS_AT_ONCE, 3):
            each = np.ones(len(directions))
            shadows = lay_out_shadows(bounds, directions, np.inf * each, self.shadow_cell * each)
            shadows["fraction"] = fraction
            filled = cast_shadows(geometry, shadows, geometry.rest)
            self.workspace.kernels.launch(
                "bake_occlusion",
                geometry.point_count,
                shadows=filled.records,
                grids=filled.grids,
                shadow_count=len(shadows),
                reach=2 * self.fur_length,
                sums=sums,
                **geometry.point_tables(),
            )
        self.workspace.release("grids")
        total = sums[:, 7:].clamp(min=1e-6)
        self.points[:, columns.BENT] = (sums[:, :3] / (sums[:, 3:4] + 0.05 * total)).half()
        self.points[:, columns.OPEN] = (sums[:, 3:6] / total).half()


def _with_one(values: Tensor) -> Tensor:
    return torch.nn.functional.pad(values, (0, 1), value=1)
