"""The training views in memory, cropped to the animal."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.animal import posed_vertices
from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import Dataset, View
from neuralpets_core.formats.sequences import SequenceFolder
from neuralpets_core.progress import Progress, Report

from ..io.images import read_exr, read_view
from ..kernels.transfers import upload


@dataclass(frozen=True, eq=False)
class TrainingView:
    view: View
    left: int
    top: int
    crop: Tensor  # (h, w, 4) half, with an empty border
    hair_state: Tensor | None = None
    hair_mask: Tensor | None = None  # (h, w), as the crop

    def _crop_indices(self, x: Tensor, y: Tensor) -> Tensor:
        height, width, _ = self.crop.shape
        return (y - self.top).clamp(0, height - 1) * width + (x - self.left).clamp(0, width - 1)

    def mask_at(self, x: Tensor, y: Tensor) -> Tensor:
        assert self.hair_mask is not None
        return upload(self.hair_mask, x.device).view(-1)[self._crop_indices(x, y)].float()

    def at(self, x: Tensor, y: Tensor) -> Tensor:
        """Premultiplied RGBA (M, 4) of these pixels."""
        indices = self._crop_indices(x, y)
        packed = upload(self.crop, x.device).view(-1).view(torch.int64).index_select(0, indices)
        return packed.view(torch.float16).view(-1, 4).float()


def load_targets(dataset: Dataset, report: Report) -> list[TrainingView]:
    views, targets = [view for view in dataset.views if view.own_light and not view.held_out], []
    for number, view in enumerate(views, 1):
        rgba = read_view(view)
        rows, columns = (np.flatnonzero(rgba[..., 3].any(axis=axis)) for axis in (1, 0))
        if len(rows):
            crop = rgba[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].clip(0, 6e4).astype(np.float16)
            padded = torch.from_numpy(np.pad(crop, ((1, 1), (1, 1), (0, 0))))
            targets.append(TrainingView(view, int(columns[0]) - 1, int(rows[0]) - 1, padded))
        report(Progress("Reading views", number, len(views)))
    if not targets:
        raise PetError(
            f"Every view in {dataset.folder} is empty. Check that the animal is visible in renders."
        )
    return targets


def with_hair(target: TrainingView, dataset: Dataset, states: Mapping[str, Tensor]) -> TrainingView:
    view, (height, width, _) = target.view, target.crop.shape
    if view.image.stem not in states:
        raise PetError(
            f"{view.image} belongs to no training take. Capture the animal again into a new folder."
        )
    mask = read_exr(SequenceFolder(dataset.folder).mask(view.image), view.camera.width, view.camera.height)
    crop = np.pad(mask[..., 0].clip(0, 1), 1)[target.top + 1 :, target.left + 1 :][:height, :width]
    return replace(
        target, hair_state=states[view.image.stem], hair_mask=torch.from_numpy(crop.astype(np.float16))
    )


def total_samples(targets: list[TrainingView]) -> int:
    return sum(target.view.samples for target in targets)


def brightness(targets: list[TrainingView]) -> float:
    """The level of the coat's brighter parts. Training in this unit is independent of exposure."""
    levels = []
    for target in targets[:32]:
        rgba = target.crop.float().numpy()
        pixels = rgba[rgba[..., 3] >= 0.5 * rgba[..., 3].max()]
        levels.append(np.percentile(pixels[:, :3].max(axis=1) / pixels[:, 3], 90))
    return max(float(np.median(levels)) / 0.8, 1e-4)


def pixel_size(dataset: Dataset, targets: list[TrainingView]) -> float:
    """The median width of a pixel at the animal."""
    sizes = []
    for target in targets[:32]:
        camera, pose = target.view.camera, dataset.poses[target.view.pose]
        depths = camera.project(posed_vertices(dataset.skeleton, dataset.skin, pose)[::10])[1]
        volume_ratio = np.linalg.det(pose.world_from_rig) / np.linalg.det(dataset.skeleton.rest_from_rig)
        sizes.append(
            (1 if camera.orthographic else np.median(depths)) / camera.focal[0] / np.cbrt(abs(volume_ratio))
        )
    return float(np.median(sizes))
