"""Conservative volume carving: removes density where several views' mattes are empty."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from neuralpets_core.formats.dataset import Dataset

from ..kernels.layout import BRICK
from ..volume.lattice import trilinear_weights
from ..volume.records import NODES
from ..volume.renderer import VolumeRenderer
from .targets import TrainingView

_VIEWS = 16
_DILATION = 3  # voxels; covers the warp's error, and strands that a noisy matte missed
_VOTES = 3


def carved_nodes(
    renderer: VolumeRenderer, dataset: Dataset, targets: list[TrainingView], copies: Tensor
) -> Tensor:
    """Which of the nodes at indices `copies` in the voxels fall outside the dilated mattes."""
    volume, device = renderer.volume, copies.device
    fractions = np.indices((NODES,) * 3).reshape(3, -1).T[:, ::-1] / BRICK
    weights = torch.from_numpy(trilinear_weights(fractions)).float().to(device)
    votes = torch.zeros(len(copies), dtype=torch.uint8, device=device)
    for target in targets[:_VIEWS]:
        camera = target.view.camera
        posed = renderer.pose(dataset.poses[target.view.pose], target.hair_state)
        corners = posed.points[: renderer.binding.corner_count, 0, :3]
        pixels, depths = camera.project(corners.cpu().numpy())
        if not camera.orthographic and depths.min() <= 0:
            continue
        dilation = int(np.ceil(_DILATION * max(volume.voxel / renderer.pet.pixel_size, 1)))
        rows, columns = np.nonzero(target.crop[..., 3].numpy())
        # What lies outside the frame, or too near its edge to tell, is never carved.
        matte = np.pad(np.zeros((camera.height, camera.width), bool), 1, constant_values=True)
        matte[rows + target.top + 1, columns + target.left + 1] = True
        empty = torch.from_numpy(~ndimage.maximum_filter(matte, 2 * dilation + 1)).to(device)
        x, y = (
            (torch.from_numpy(axis + 1).float().to(device)[volume.corners] @ weights.T).view(-1)[copies]
            for axis in pixels.T
        )
        indices = y.clamp(0, camera.height + 1).int() * empty.shape[1] + x.clamp(0, camera.width + 1).int()
        votes += empty.view(-1).index_select(0, indices)
    return votes >= _VOTES
