"""The state of a training, and one step of it."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from neuralpets_core.animal import Pose
from neuralpets_core.camera import Camera

from ..kernels import channels, march
from ..kernels.device import Kernels
from ..kernels.optimise import AdamSettings, NodeTable, regularise_voxels, step_nodes
from ..kernels.transfers import DelayedNumber
from ..rendering.shaders import Pixels, ShadedPixels
from ..rendering.stereo import USUAL_SEPARATION, EyeImage, disagreement, eye
from ..volume.lattice import node_indices
from ..volume.pet import VolumePet
from ..volume.renderer import PosedVolume, VolumeRenderer
from .image_losses import ImageLosses
from .losses import corner_laplacian, pixel_loss
from .process_group import SINGLE_PROCESS, ProcessGroup
from .settings import TrainingSettings
from .targets import TrainingView

# Low learning rates: voxels that move faster learn the noise of the views.
_NODE_ADAM = AdamSettings(
    colour_lr=0.01,
    density_lr=0.02,
    weight_decay=0.002,
    beta1=0.8,
    beta2=0.99,
    epsilon=0.01,
)
_HULL_DENSITY_LR = 0.1  # with no strands to start from, density must change much more
_REGULARISER_WEIGHT = 60.0  # divided by the views' total samples: less noise needs less smoothing
_ACROSS_STRANDS = 1 / 16  # relative to the weight along the strands
_SHADER_LR = 1e-2
_BASE_LR = 0.02
_HARMONIC_LR = 0.003
_HARMONIC_DECAY = 0.05
_TINT_LR, _TINT_DECAY = 1e-3, 0.3
_WARM_UP = 0.05  # fraction of the schedule in which corners and shader find the overall colour


@dataclass(frozen=True, eq=False)
class _ForwardPass:
    """A forward pass, with what its backward pass needs."""

    bins: march.TileBins
    features: Tensor
    gathered: Tensor
    pixels: Pixels
    rows: Tensor  # of `gathered`, for the covered pixels
    shaded: ShadedPixels

    def eye_image(self) -> EyeImage:
        depth = (self.rows[:, channels.DEPTH] / self.rows[:, channels.ALPHA]).detach()
        colour = (self.shaded.colour + 0.01).sqrt()  # its derivative is `display_derivative`
        return EyeImage(
            self.bins.view.camera, self.pixels.x, self.pixels.y, colour, self.shaded.alpha.detach(), depth
        )


class Trainer:
    def __init__(
        self,
        pet: VolumePet,
        settings: TrainingSettings,
        kernels: Kernels,
        samples: int,
        from_hull: bool = False,
    ) -> None:
        """`samples` is the sum of the training views' Cycles samples."""
        self._density_lr = _HULL_DENSITY_LR if from_hull else _NODE_ADAM.density_lr
        self.settings, self._regulariser_weight = settings, settings.combing * _REGULARISER_WEIGHT / samples
        self.renderer = VolumeRenderer(replace(pet, volume=pet.volume.cloned()), kernels)
        self.volume, self.shader = self.renderer.volume, self.renderer.shader
        self.table = NodeTable.of(
            self.volume.voxels, torch.from_numpy(node_indices(pet.volume.corners.numpy()))
        )
        self.image_losses = ImageLosses(settings).to(kernels.device)
        self._gradient = march.VoxelGradient.zeros(self.volume)
        self._loss = DelayedNumber()
        self._laplacian = corner_laplacian(self.volume.corners)
        self._base, self._harmonics = (part.clone() for part in self.volume.coefficients.split([1, 8], dim=1))
        groups = [
            {
                "params": self.shader.parameters(),
                "peak_lr": _SHADER_LR if pet.shader_kind == "fast" else 1e-3,
            },
            {"params": [self._base], "peak_lr": _BASE_LR, "eps": 0.02},
            {
                "params": [self._harmonics],
                "peak_lr": _HARMONIC_LR,
                "eps": 0.02,
                "weight_decay": _HARMONIC_DECAY,
            },
        ]
        if self.renderer.hair:
            groups.append(
                {
                    "params": [self.renderer.hair.model.tints.requires_grad_()],
                    "peak_lr": _TINT_LR,
                    "eps": 0.1,
                    "weight_decay": _TINT_DECAY,
                }
            )
        self.optimiser = torch.optim.Adam(groups, betas=(0.9, 0.99), fused=True)

    def _forward(self, posed: PosedVolume, camera: Camera) -> _ForwardPass | None:
        bins, features = self.renderer.lay_out(posed, camera)
        gathered = march.march(self.renderer.kernels, bins, self.volume, features)
        pixels = Pixels.covered(bins, gathered)
        if not len(pixels.rays):
            return None
        rows = gathered.index_select(0, pixels.rays).requires_grad_()
        return _ForwardPass(bins, features, gathered, pixels, rows, self.shader(rows, pixels))

    def _backward(self, posed: PosedVolume, forward: _ForwardPass) -> Tensor:
        """Adds to the voxels' gradient, and returns that of the corners' coefficients."""
        assert forward.rows.grad is not None
        kernels, gradient = self.renderer.kernels, torch.zeros_like(forward.gathered)
        gradient.index_put_((forward.pixels.rays,), forward.rows.grad)
        learned_gradient = march.march_backward(
            kernels, forward.bins, self.volume, forward.features, forward.gathered, gradient, self._gradient
        )
        if self.renderer.hair and posed.tints is not None:
            posed.tints.backward(
                learned_gradient[self.renderer.hair.dynamics.corners, channels.CORNER_COLOUR],
                retain_graph=True,
            )
        return march.evaluate_corners_backward(kernels, forward.bins.view, posed.points, learned_gradient)

    def step(
        self,
        target: TrainingView,
        pose: Pose,
        progress: float,
        patch_position: float,
        process_group: ProcessGroup = SINGLE_PROCESS,
    ) -> float:
        """Learn from one view, and return its mean loss: on a GPU, that of the step before.

        `progress` and `patch_position` run from 0 to 1.
        """
        self.optimiser.zero_grad(set_to_none=False)
        loss, coefficient_gradient = self._gradients(target, pose, patch_position)
        parameters = [p for group in self.optimiser.param_groups for p in group["params"] if p.requires_grad]
        for parameter in (p for p in parameters if p.grad is None):
            parameter.grad = torch.zeros_like(parameter)
        process_group.average([coefficient_gradient, *(parameter.grad for parameter in parameters)])
        process_group.average_voxels(self._gradient)
        # Averaged views are less noisy, which allows a higher learning rate to make up for fewer steps.
        self._optimiser_step(coefficient_gradient, progress, math.sqrt(process_group.size))
        return loss

    def _gradients(self, target: TrainingView, pose: Pose, patch_position: float) -> tuple[float, Tensor]:
        """The view's mean loss, and the coefficients' gradient. The other gradients are left in place."""
        posed, camera, other_eye = self.renderer.pose(pose, target.hair_state), target.view.camera, None
        if (forward := self._forward(posed, camera)) is None:
            return 0.0, torch.zeros_like(self.volume.coefficients)
        pixels = forward.pixels
        reference = target.at(pixels.x, pixels.y)
        reference[:, :3] /= self.renderer.pet.brightness
        loss = pixel_loss(forward.shaded, reference, self.settings)
        patch_centre = int(patch_position * len(reference))
        total = loss + self.image_losses(forward.shaded, reference, pixels, patch_centre)
        if target.hair_mask is not None:
            residual = forward.rows[:, channels.HAIR_MASK] - target.mask_at(pixels.x, pixels.y)
            total = total + self.settings.mask_loss * residual.square().sum()
        if self.settings.stereo_loss and not camera.orthographic:
            eye_image = forward.eye_image()
            distance = float(eye_image.depth.median())
            shift = (1 if patch_position < 0.5 else -1) * USUAL_SEPARATION * distance
            if other_eye := self._forward(posed, eye(camera, shift, distance)):
                residual = disagreement(eye_image, other_eye.eye_image())
                total = total + self.settings.stereo_loss * residual.square().sum()
        total.backward()
        gradient = self._backward(posed, forward)
        if other_eye:
            gradient += self._backward(posed, other_eye)
        return self._loss.exchange(loss.detach() / len(reference)), gradient

    def _optimiser_step(self, coefficient_gradient: Tensor, progress: float, lr_scale: float) -> None:
        lr_factor = lr_scale * (0.01 + 0.99 * (0.5 + 0.5 * math.cos(math.pi * progress)))
        coefficients = self.volume.coefficients
        if self.settings.smoothness:
            coefficient_gradient.flatten(1).addmm_(
                self._laplacian, coefficients.flatten(1), alpha=self.settings.smoothness
            )
        self._base.grad, self._harmonics.grad = (
            p.contiguous() for p in coefficient_gradient.split([1, 8], dim=1)
        )
        for group in self.optimiser.param_groups:
            group["lr"] = group["peak_lr"] * lr_factor
        self.optimiser.step()
        if self.renderer.hair:
            self._base[..., channels.HAIR_MASK] = coefficients[:, :1, channels.HAIR_MASK]
            self._harmonics[..., channels.HAIR_MASK] = 0
        torch.cat([self._base, self._harmonics], dim=1, out=coefficients)
        lr_factor *= min(progress / _WARM_UP, 1) ** 2
        adam = replace(
            _NODE_ADAM, colour_lr=_NODE_ADAM.colour_lr * lr_factor, density_lr=self._density_lr * lr_factor
        )
        kernels = self.renderer.kernels
        if weight := self._regulariser_weight:
            regularise_voxels(kernels, self.volume, self._gradient, weight, weight * _ACROSS_STRANDS)
        step_nodes(kernels, self.table, self._gradient, adam, self.volume.voxels)

    def sync_parameters(self) -> None:
        """Copy the node table and the coefficients to the tensors derived from them, after a change."""
        values = self.table.state[:, 0].half().repeat_interleave(self.table.copy_starts.diff(), dim=0)
        self.volume.voxels.view(-1, 4)[self.table.copies] = values
        self._base[:], self._harmonics[:] = self.volume.coefficients.split([1, 8], dim=1)

    def pet(self) -> VolumePet:
        """The current pet. On the CPU it shares its tables with the training."""
        cpu, hair = torch.device("cpu"), self.renderer.hair
        dynamics = hair.dynamics.to(cpu) if hair else None
        return replace(self.renderer.pet, volume=self.volume.to(cpu), shader=self.shader, dynamics=dynamics)
