"""Giving an untrained pet its dynamics, and each view the state that its hair is in."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from neuralpets_core.animal import Pose
from neuralpets_core.dynamics.history import Carriers
from neuralpets_core.formats.dataset import Dataset
from neuralpets_core.formats.sequences import SequenceFolder
from neuralpets_core.progress import Report, ignore_progress

from ..kernels.device import Kernels
from ..volume.build import hair_corners
from ..volume.pet import VolumePet
from ..volume.renderer import VolumeRenderer
from .networks import STATE_SIZE, HairModel
from .point_clouds import RestHair, TakeClouds, corner_transforms, read_take_clouds
from .record import NEIGHBOURS, Dynamics
from .tracking import encoded, train_tracker
from .transfer import TransferSettings, train_transfer


def nearest_tracked(resting: RestHair, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For points in the networks' space, the tracked points round each and their weights."""
    distances, nearest = KDTree(resting.tracked[:, :3]).query(points, NEIGHBOURS + 1)
    weights = (1 - distances[:, :-1] / distances[:, -1:].clip(1e-9)) + 1e-4  # zero as a point drops out
    return nearest[:, :-1], (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class DynamicsTraining:
    """A dataset's moving hair, as one pet's bricks hold it."""

    resting: RestHair
    carriers: Carriers
    takes: list[TakeClouds]
    corners: np.ndarray
    positions: np.ndarray  # of those corners, in the networks' space

    @classmethod
    def of(
        cls, pet: VolumePet, dataset: Dataset, kernels: Kernels, report: Report = ignore_progress
    ) -> "DynamicsTraining":
        resting, renderer = (
            RestHair.of(SequenceFolder(dataset.folder).read_hair()),
            VolumeRenderer(pet, kernels),
        )
        corners = pet.dynamics.corners.numpy() if pet.dynamics else hair_corners(pet.volume).numpy()
        at_rest = Pose(pet.skeleton.rest_from_rig, pet.skeleton.rig_from_bone)
        positions = (corner_transforms(renderer, at_rest, corners)[0] - resting.centre) / resting.length
        guides = corners[KDTree(positions).query(resting.tracked[:, :3])[1]]
        return cls(resting, *read_take_clouds(dataset, renderer, resting, guides, report), corners, positions)

    @property
    def training_takes(self) -> list[TakeClouds]:
        return [each for each in self.takes if not each.take.held_out]

    def learn_transfer(
        self, model: HairModel, settings: TransferSettings, report: Report = ignore_progress
    ) -> None:
        encodings = [encoded(model, each, self.resting) for each in self.training_takes]
        train_transfer(model, encodings, [each.motions for each in self.training_takes], settings, report)

    def with_dynamics(self, pet: VolumePet, steps: int, seed: int, report: Report) -> VolumePet:
        torch.manual_seed(seed)
        model = HairModel(len(self.carriers.bones))
        train_tracker(model, self.training_takes, self.resting, steps, report)
        self.learn_transfer(model, TransferSettings(max(steps // 3, 1)), report)
        tracked, weights = nearest_tracked(self.resting, self.positions)
        freedom = self.resting.cloud[KDTree(self.resting.cloud[:, :3]).query(self.positions, 24)[1], 6:].mean(
            axis=1
        )
        tables = map(torch.from_numpy, (self.corners, tracked, weights, freedom))
        return replace(pet, dynamics=Dynamics(self.carriers, model, self.resting.length, *tables))

    def states(self, model: HairModel) -> dict[str, Tensor]:
        """By the name of the view's image, for the takes that training may see."""
        encodings = ((each.take, encoded(model, each, self.resting)) for each in self.training_takes)
        return {
            name: states[frame, :STATE_SIZE]
            for take, states in encodings
            for name, frame in take.views.items()
        }
