"""Deforming and tinting the hair's bricks by a state."""

import copy
from dataclasses import replace

import torch
from torch import Tensor

from neuralpets_core.animal import Pose

from ..kernels.transfers import upload
from ..volume.records import Binding
from .networks import TRACKED_POINTS
from .playback import HairPlayback
from .record import Dynamics


class HairDeformer:
    """A renderer's own copy of a pet's dynamics. The networks stay on the CPU: they are tiny."""

    def __init__(self, dynamics: Dynamics, device: torch.device) -> None:
        self.dynamics = replace(dynamics, model=copy.deepcopy(dynamics.model).requires_grad_(False)).to(
            device
        )
        self.model, self._device = self.dynamics.model, device
        self._ranges = (self.dynamics.freedom * self.dynamics.freedom.new_tensor([dynamics.length, 1]))[
            ..., None
        ]
        self.playback = HairPlayback(self.model)

    def state(self, pose: Pose) -> Tensor:
        """The rest state for a pose with no past. Strength scales the offset from it."""
        if pose.past is None or pose.swing is None:
            return self.model.calm
        fraction, strength = pose.swing.tolist()
        return torch.lerp(self.model.calm, self.playback.state(pose.past, fraction), strength)

    @torch.no_grad()
    def bent(self, binding: Binding, state: Tensor) -> Binding:
        """The binding with the hair's corners displaced in rest space, before skinning."""
        dynamics = self.dynamics
        displacements = dynamics.at_corners(
            upload(self.model.decoder.displacements(state), self._device)
        ).view(-1, 2, 3)
        changes = displacements.new_zeros(len(displacements), 3, 4)
        changes[:, ::2, :3] = displacements * self._ranges
        return replace(binding, rest_vectors=binding.rest_vectors.index_add(0, dynamics.corners, changes))

    def tints(self, state: Tensor) -> Tensor:
        """(H, 3), to add to the colour features of the hair's corners."""
        return self.dynamics.at_corners(
            upload((state @ self.model.tints).view(TRACKED_POINTS, 3), self._device)
        )
