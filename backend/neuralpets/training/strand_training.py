"""Trains a strand pet: the features in its neural volume, and its own copy of the fur shader."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, interpolate
from torch.optim import Optimizer

from neuralpets_core.errors import PetError
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.progress import Progress, Report

from ..io.images import read_view
from ..kernels.device import Kernels
from ..rendering.detail import DETAILS
from ..strands.features import CHANNELS, FeatureVolume
from ..strands.grid import Grid
from ..strands.instant import instant_pet
from ..strands.patches import Patch, colour_loss, draw_patches, join_patches, make_patches
from ..strands.pet import StrandPet
from ..strands.renderer import StrandRenderer
from .checkpoint import SchedulePosition
from .process_group import ProcessGroup
from .settings import TrainingSettings

_VOXELS_PER_FEATURE = 6
_COARSE_STEP = 4  # nodes of the fine grid between two of the coarse one
_BATCH_POINTS = 20_000
_VIEWS_IN_MEMORY = 64  # a larger dataset is gone through in parts
_SHADER_RATE, _COARSE_RATE, _FINE_RATE = 4e-3, 1e-2, 1e-2
_DETAIL_WEIGHT = 5.0  # of the fine grid's squared values, for each unit of the smoothness setting
_WARM_UP = 0.03  # of the schedule


def _feature_grid(points: Tensor, resolution: int) -> Grid:
    """Every fourth node is one of the coarse grid, from the first to the last."""
    grid = Grid.around(points, _VOXELS_PER_FEATURE / max(resolution, 2 * _VOXELS_PER_FEATURE), 1_000_000)
    x, y, z = (nodes + (1 - nodes) % _COARSE_STEP for nodes in grid.shape)
    return replace(grid, shape=(x, y, z))


class StrandTraining:
    """The features are the sum of a coarse grid, which learns quickly and without noise, and a fine one."""

    def __init__(
        self,
        dataset: Dataset,
        settings: TrainingSettings,
        start: StrandPet | None,
        kernels: Kernels,
        report: Report,
    ) -> None:
        assert dataset.appearance and dataset.lighting
        pet = instant_pet(dataset.skeleton, dataset.skin, dataset.appearance, dataset.lighting)
        self._pet, self._dataset, self._settings, self._report = pet, dataset, settings, report
        self._renderer, self._device = StrandRenderer(pet, kernels), kernels.device
        self._views = [view for view in dataset.views if not view.held_out]
        self.view_count = len(self._views)
        self._parts, self._part, self._patches = -(-len(self._views) // _VIEWS_IN_MEMORY), -1, list[Patch]()

        self._places = self._renderer.model.rest_points
        self._grid = _feature_grid(self._places, settings.resolution)
        self._shader = copy.deepcopy((start or pet).shader).to(self._device)
        self._fine = self._places.new_zeros(CHANNELS, *self._grid.shape)
        self._coarse = self._fine[:, ::_COARSE_STEP, ::_COARSE_STEP, ::_COARSE_STEP].clone()
        if start and start.features:
            nodes = self._grid.nodes(self._device)
            values = start.features.grid.sample(start.features.values.float().to(self._device), nodes)
            self._fine.copy_(values.T.view_as(self._fine))
            self._coarse.copy_(self._fine[:, ::_COARSE_STEP, ::_COARSE_STEP, ::_COARSE_STEP])
            self._fine -= self._upsampled()
        groups = (
            (list(self._shader.parameters()), _SHADER_RATE),
            ([self._coarse.requires_grad_()], _COARSE_RATE),
            ([self._fine.requires_grad_()], _FINE_RATE),
        )
        self.rates = [rate for _, rate in groups]
        self._optimiser = torch.optim.Adam(
            [{"params": p} for p, _ in groups], betas=(0.9, 0.995), eps=1e-7, fused=True
        )

    def state(self) -> Mapping[str, Tensor]:
        return {"coarse_features": self._coarse.detach(), "fine_features": self._fine.detach()}

    def optimisers(self) -> Mapping[str, Optimizer]:
        return {"optimiser": self._optimiser}

    def state_loaded(self) -> None:
        """Nothing is derived from the state."""

    def _upsampled(self) -> Tensor:
        return interpolate(self._coarse[None], self._grid.shape, mode="trilinear", align_corners=True)[0]

    def _load_part(self, part: int) -> None:
        self._patches, renderer = [], self._renderer
        rng = np.random.default_rng(self._settings.seed)
        views = [
            self._views[index] for index in sorted(rng.permutation(len(self._views))[part :: self._parts])
        ]
        for number, view in enumerate(views, 1):
            assert view.lighting
            rgba, placement = read_view(view), renderer.pose(self._dataset.poses[view.pose]).placement
            self._patches += make_patches(
                renderer.model,
                placement,
                view.camera,
                [view.lighting],
                rgba[..., None, :3].clip(0, 6e4),
                rgba[..., 3],
                DETAILS["full"],
                self._dataset.filter_width,
            )
            self._report(Progress("Reading views", number, len(views)))
        if not self._patches:
            raise PetError(
                f"The animal does not show in the views of {self._dataset.folder}. "
                "Check that it is visible in renders."
            )
        self._part, self._sizes = part, np.array([len(patch.points) for patch in self._patches])

    def _batch(self, position: SchedulePosition, rank: int) -> Patch:
        """It depends only on the seed and the step, so a resumed run repeats."""
        if (part := int(position.progress * 2 * self._parts) % self._parts) != self._part:
            self._load_part(part)
        order = np.random.default_rng([self._settings.seed, position.step + rank]).permutation(
            len(self._patches)
        )
        count = np.searchsorted(self._sizes[order].cumsum(), _BATCH_POINTS) + 1
        return join_patches([self._patches[index] for index in order[:count]], self._device)

    def step(self, position: SchedulePosition, group: ProcessGroup) -> float:
        batch, settings = self._batch(position, group.rank), self._settings
        factor = min(0.05 + position.progress / _WARM_UP, 1.02 - position.progress)
        for parameters, rate in zip(self._optimiser.param_groups, self.rates, strict=True):
            parameters["lr"] = rate * factor
        nodes, weights = self._grid.corners(self._places.index_select(0, batch.points))
        both = torch.cat([self._upsampled() + self._fine, self._fine.square().sum(dim=0, keepdim=True)])
        features, detail = _Interpolate.apply(both.flatten(1), nodes, weights).split(CHANNELS)
        loss = colour_loss(draw_patches(self._shader, batch, features), batch)
        self._optimiser.zero_grad()
        (settings.colour_loss * loss + _DETAIL_WEIGHT * settings.smoothness * detail.mean()).backward()
        group.average([p.grad for parameters in self._optimiser.param_groups for p in parameters["params"]])
        torch.nn.utils.clip_grad_norm_(self._shader.parameters(), 0.5)
        self._optimiser.step()
        return loss.item()

    def pet(self) -> StrandPet:
        values = (self._upsampled() + self._fine).detach().half().cpu()
        shader = copy.deepcopy(self._shader).cpu()
        return replace(self._pet, shader=shader, features=FeatureVolume(self._grid, values))

    def finished_pet(self) -> StrandPet:
        return self.pet()


class _Interpolate(torch.autograd.Function):
    """(C, nodes) to (C, N). On a processor this is quicker than `grid_sample`."""

    @staticmethod
    def forward(context: Any, values: Tensor, nodes: Tensor, weights: Tensor) -> Tensor:
        context.nodes, context.weights, context.shape = nodes, weights, values.shape
        return embedding_bag(
            nodes, values.T.contiguous(), mode="sum", per_sample_weights=weights
        ).T.contiguous()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        sums = gradient.new_zeros(context.shape)
        for channel, row in zip(sums, gradient, strict=True):
            channel.index_add_(0, context.nodes.ravel(), (context.weights * row[:, None]).ravel())
        return sums, None, None
