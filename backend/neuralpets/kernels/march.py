"""Wrappers of the kernels that project, sort and ray-march posed bricks, forward and backward."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError

from ..volume.records import Binding, Volume
from . import channels
from .device import Kernels
from .layout import TILE
from .source import Argument
from .transfers import download, upload

_MAX_LISTED = 100_000_000  # bricks over all tiles, at 16 bytes each


@dataclass(frozen=True, eq=False)
class ViewUniforms:
    """The camera and the key light, as the kernels take them."""

    camera: Camera
    packed: Tensor  # (7, 4) as `struct ViewUniforms`

    @property
    def camera_from_world(self) -> Tensor:
        """(3, 3), the rotation alone."""
        return self.packed[:3, :3]

    @property
    def eye(self) -> Tensor:
        return self.packed[3, :3]

    @property
    def key_light(self) -> Tensor:
        return self.packed[4, :3]

    @property
    def near(self) -> float:
        return float(self.packed[6, 1])

    @property
    def tiles_across(self) -> int:
        return -(-self.camera.width // TILE)

    @property
    def tiles_down(self) -> int:
        return -(-self.camera.height // TILE)


@dataclass(frozen=True, eq=False)
class TileBins:
    """The bricks projected into one view, and sorted into screen tiles."""

    view: ViewUniforms
    placements: Tensor  # (N, 36) as `struct Placement`; defined only for bricks that cover a pixel
    rectangles: Tensor  # (N, 4) left, top, right, bottom
    tiles: Tensor  # the tiles that hold a brick
    slots: Tensor  # for every tile, its index in `tiles` or -1
    starts: Tensor  # for every tile and one more, where its list begins in `bricks`
    bricks: Tensor  # front to back within each tile
    host_tiles: np.ndarray  # `tiles`, where reading them need not wait for a GPU


@dataclass(frozen=True, eq=False)
class VoxelGradient:
    """Kept from step to step, since clearing it whole would cost more than the backward pass."""

    values: Tensor  # float, in the shape of the voxels
    touched: Tensor  # (N,) not zero for bricks that may hold a gradient

    @classmethod
    def zeros(cls, volume: Volume) -> "VoxelGradient":
        return cls(
            torch.zeros_like(volume.voxels, dtype=torch.float32), volume.corners.new_zeros(len(volume.cells))
        )


def pack_view(camera: Camera, key_light: np.ndarray, voxel: float, device: torch.device) -> ViewUniforms:
    packed = np.zeros((7, 4), np.float32)
    packed[:4, :3], packed[4, :3] = camera.world_from_camera[:3].T, key_light
    near = camera.near if camera.orthographic else max(camera.near, 0.1 * voxel)
    packed[5:] = (*camera.focal, *camera.centre), (camera.orthographic, near, camera.width, camera.height)
    return ViewUniforms(camera, upload(packed, device))


def evaluate_corners(
    kernels: Kernels,
    view: ViewUniforms,
    binding: Binding,
    points: Tensor,
    occlusion: Tensor,
    coefficients: Tensor,
) -> Tensor:
    """The corners' features (C, channels.CORNER_COUNT) in this view."""
    features = points.new_empty(binding.corner_count, channels.CORNER_COUNT)
    kernels.launch(
        "evaluate_corners",
        len(features),
        view=view.packed,
        points=points,
        coefficients=coefficients,
        occlusion=occlusion,
        probes=binding.probes,
        probe_weights=binding.probe_weights,
        features=features,
    )
    return features


def evaluate_corners_backward(
    kernels: Kernels, view: ViewUniforms, points: Tensor, learned_gradient: Tensor
) -> Tensor:
    """The coefficients' gradient (C, 9, 4), from that of the learned features (C, 4)."""
    gradient = points.new_empty(len(learned_gradient), 9, 4)
    kernels.launch(
        "evaluate_corners_backward",
        len(gradient),
        view=view.packed,
        points=points,
        learned_gradient=learned_gradient,
        coefficient_gradient=gradient,
    )
    return gradient


def place_bricks(
    kernels: Kernels, view: ViewUniforms, volume: Volume, points: Tensor, scale: float
) -> tuple[Tensor, Tensor]:
    """The `placements` and `rectangles` of TileBins."""
    count = len(volume.corners)
    placements, rectangles = points.new_empty(count, 36), volume.corners.new_empty(count, 4)
    kernels.launch(
        "place_bricks",
        count,
        view=view.packed,
        points=points,
        corners=volume.corners,
        bounds=volume.bounds,
        orientation=volume.orientation,
        voxel=volume.voxel * scale,
        placements=placements,
        rectangles=rectangles,
    )
    return placements, rectangles


def sort_into_tiles(kernels: Kernels, view: ViewUniforms, placements: Tensor, rectangles: Tensor) -> TileBins:
    counts = rectangles.new_zeros(view.tiles_across * view.tiles_down + 1)
    shared: dict[str, Argument] = {"rectangles": rectangles, "tiles_across": view.tiles_across}
    kernels.launch("count_tiles", len(rectangles), counts=counts[1:], **shared)
    starts, host_counts = counts.cumsum(0, dtype=torch.int32), download(counts[1:])
    total, tiles = int(host_counts.sum(dtype=np.int64)), np.flatnonzero(host_counts).astype(np.int32)
    if total > _MAX_LISTED:
        raise PetError(
            "The pet's bricks are stretched across the whole picture. Check the rig for a huge scale, move "
            "the camera out of the animal, or render a smaller frame."
        )
    keys, key_tiles, bricks = counts.new_empty(total, dtype=torch.int64), *counts.new_empty(2, total)
    kernels.launch(
        "fill_tiles",
        len(rectangles),
        placements=placements,
        cursors=starts.clone(),
        keys=keys,
        key_tiles=key_tiles,
        **shared,
    )
    kernels.launch("rank_tiles", total, keys=keys, key_tiles=key_tiles, starts=starts, bricks=bricks)
    used = counts[1:] > 0
    slots = used.cumsum(0, dtype=torch.int32) * used - 1
    return TileBins(view, placements, rectangles, upload(tiles, kernels.device), slots, starts, bricks, tiles)


def _march_arguments(bins: TileBins, volume: Volume, features: Tensor) -> dict[str, Argument]:
    tables = {name: getattr(bins, name) for name in ("tiles", "starts", "bricks", "rectangles", "placements")}
    return tables | {
        "voxels": volume.voxels,
        "occupancy": volume.occupancy,
        "corners": volume.corners,
        "features": features,
        "tiles_across": bins.view.tiles_across,
    }


def march(kernels: Kernels, bins: TileBins, volume: Volume, features: Tensor) -> Tensor:
    """Each ray's features (tiles * TILE * TILE, channels.RAY_COUNT), tile by tile."""
    gathered = features.new_empty(len(bins.tiles) * TILE * TILE, channels.RAY_COUNT)
    kernels.launch("march", len(gathered), gathered=gathered, **_march_arguments(bins, volume, features))
    return gathered


def march_backward(
    kernels: Kernels,
    bins: TileBins,
    volume: Volume,
    features: Tensor,
    gathered: Tensor,
    gathered_gradient: Tensor,
    voxel_gradient: VoxelGradient,
) -> Tensor:
    """Adds to `voxel_gradient`, and returns the gradient (C, 4) of the corners' learned features."""
    per_brick = features.new_zeros(len(volume.corners) * 8, 4)
    kernels.launch(
        "march_backward",
        len(gathered),
        gathered=gathered,
        gathered_gradient=gathered_gradient,
        voxel_gradient=voxel_gradient.values,
        corner_gradient=per_brick,
        touched=voxel_gradient.touched,
        **_march_arguments(bins, volume, features),
    )
    corners = volume.corners.view(-1)
    if corners.is_cuda:  # there `bincount` waits twice; on the CPU it is the quicker
        return features.new_zeros(len(features), 4).index_add_(0, corners, per_brick)
    return torch.stack([corners.bincount(lane, len(features)) for lane in per_brick.T], dim=1)
