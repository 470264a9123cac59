"""The state of a training, and one step of it."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from neuralpets_addon.interchange.animal import Pose

from ..kernels import march
from ..kernels.device import Kernels
from ..kernels.optimise import NodeStep, NodeTable, comb_voxels, step_nodes
from ..pet import Pet
from ..renderer import Renderer
from ..shaders import Pixels
from ..volume.lattice import shared_nodes
from .image_losses import ImageLosses
from .losses import corner_laplacian, pixel_loss
from .settings import TrainingSettings
from .targets import Target

# Low rates on purpose: voxels that move faster learn the noise of the views.
_NODE_STEP = NodeStep(
    colour_rate=0.01,
    density_rate=0.02,
    colour_decay=0.002,
    momentum=0.8,
    memory=0.99,
    gradient_floor=0.01,
)
_COMBING = 60.0  # over the samples of all views: the more they say, the less the regulariser has to
_ACROSS = 1 / 16  # of the pull along the strands
_SHADER_RATE = 1e-2
_BASE_RATE = 0.02
_HARMONIC_RATE = 0.003
_HARMONIC_DECAY = 0.05
_WARM_UP = 0.05  # share of the schedule in which corners and shader find the overall colour


class Trainer:
    def __init__(self, pet: Pet, settings: TrainingSettings, kernels: Kernels, samples: int) -> None:
        """`samples` is the sum of the training views' Cycles samples."""
        self.settings, self._combing = settings, settings.combing * _COMBING / samples
        volume = replace(pet.volume, **{name: value.clone() for name, value in pet.volume.tensors().items()})
        self.renderer = Renderer(replace(pet, volume=volume), kernels)
        self.volume, self.shader = self.renderer.volume, self.renderer.shader
        self.table = NodeTable.of(
            self.volume.voxels, torch.from_numpy(shared_nodes(pet.volume.corners.numpy()))
        )
        self.image_losses = ImageLosses(settings).to(kernels.device)
        self._gradient = march.VoxelGradient.zeros(self.volume)
        self._laplacian = corner_laplacian(self.volume.corners)
        self._base, self._harmonics = (part.clone() for part in self.volume.coefficients.split([1, 8], dim=1))
        groups = [
            {"params": self.shader.parameters(), "peak": _SHADER_RATE if pet.shader_kind == "fast" else 1e-3},
            {"params": [self._base], "peak": _BASE_RATE, "eps": 0.02},
            {
                "params": [self._harmonics],
                "peak": _HARMONIC_RATE,
                "eps": 0.02,
                "weight_decay": _HARMONIC_DECAY,
            },
        ]
        self.optimiser = torch.optim.Adam(groups, betas=(0.9, 0.99), fused=True)

    def step(self, target: Target, pose: Pose, progress: float, patch: float) -> float:
        """Learn from one view, and return its mean loss. `progress` and `patch` run from 0 to 1."""
        kernels, posed = self.renderer.kernels, self.renderer.pose(pose)
        layout, features = self.renderer.lay_out(posed, target.view.camera)
        gathered = march.march(kernels, layout, self.volume, features)
        pixels = Pixels.covered(layout, gathered)
        if not len(pixels.rays):
            return 0.0
        rows = gathered.index_select(0, pixels.rays).requires_grad_()
        wanted = target.at(pixels.x, pixels.y)
        wanted[:, :3] /= self.renderer.pet.brightness
        shaded = self.shader(rows, pixels)
        loss = pixel_loss(shaded, wanted, self.settings)
        self.optimiser.zero_grad()
        (loss + self.image_losses(shaded, wanted, pixels, int(patch * len(rows)))).backward()

        assert rows.grad is not None
        gradient = torch.zeros_like(gathered).index_put_((pixels.rays,), rows.grad)
        learned = march.march_backward(
            kernels, layout, self.volume, features, gathered, gradient, self._gradient
        )
        self._descend(march.view_corners_backward(kernels, layout.view, posed.points, learned), progress)
        return float(loss.detach()) / len(rows)

    def _descend(self, coefficient_gradient: Tensor, progress: float) -> None:
        rate = 0.01 + 0.99 * (0.5 + 0.5 * math.cos(math.pi * progress))
        coefficients = self.volume.coefficients
        if self.settings.smoothness:
            coefficient_gradient.flatten(1).addmm_(
                self._laplacian, coefficients.flatten(1), alpha=self.settings.smoothness
            )
        self._base.grad, self._harmonics.grad = (
            p.contiguous() for p in coefficient_gradient.split([1, 8], dim=1)
        )
        for group in self.optimiser.param_groups:
            group["lr"] = group["peak"] * rate
        self.optimiser.step()
        torch.cat([self._base, self._harmonics], dim=1, out=coefficients)
        rate *= min(progress / _WARM_UP, 1) ** 2
        step = replace(
            _NODE_STEP, colour_rate=_NODE_STEP.colour_rate * rate, density_rate=_NODE_STEP.density_rate * rate
        )
        kernels = self.renderer.kernels
        if self._combing:
            comb_voxels(kernels, self.volume, self._gradient, self._combing, self._combing * _ACROSS)
        step_nodes(kernels, self.table, self._gradient, step, self.volume.voxels)

    def refresh(self) -> None:
        """Bring all that is derived in line with the table and the coefficients, after a change to them."""
        values = self.table.state[:, 0].half().repeat_interleave(self.table.copy_starts.diff(), dim=0)
        self.volume.voxels.view(-1, 4)[self.table.copies] = values
        self._base[:], self._harmonics[:] = self.volume.coefficients.split([1, 8], dim=1)

    def pet(self) -> Pet:
        """The pet as it stands. On the CPU it shares its tables with the training."""
        return replace(self.renderer.pet, volume=self.volume.to(torch.device("cpu")), shader=self.shader)
