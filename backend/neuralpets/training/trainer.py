"""The state of a training, and one step of it."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from neuralpets_core.animal import Pose
from neuralpets_core.camera import Camera

from ..kernels import march
from ..kernels.device import Kernels
from ..kernels.optimise import NodeStep, NodeTable, comb_voxels, step_nodes
from ..rendering.pet import Pet
from ..rendering.renderer import PosedPet, Renderer
from ..rendering.shaders import Pixels, Shaded
from ..rendering.stereo import USUAL_SEPARATION, EyeImage, disagreement, eye
from ..volume.build import HAIR_FEATURE
from ..volume.lattice import shared_nodes
from .image_losses import ImageLosses
from .losses import corner_laplacian, pixel_loss
from .process_group import ALONE, Team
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
_HULL_DENSITY_RATE = 0.1  # with no strands to start from, density has far to go
_COMBING = 60.0  # over the samples of all views: the more they say, the less the regulariser has to
_ACROSS = 1 / 16  # of the pull along the strands
_SHADER_RATE = 1e-2
_BASE_RATE = 0.02
_HARMONIC_RATE = 0.003
_HARMONIC_DECAY = 0.05
_TINT_RATE, _TINT_DECAY = 1e-3, 0.3
_WARM_UP = 0.05  # share of the schedule in which corners and shader find the overall colour


@dataclass(frozen=True, eq=False)
class _Look:
    """A forward pass, with what its backward pass needs."""

    layout: march.Layout
    features: Tensor
    gathered: Tensor
    pixels: Pixels
    rows: Tensor  # of `gathered`, for the covered pixels
    shaded: Shaded

    def sight(self) -> EyeImage:
        depth = (self.rows[:, march.DEPTH] / self.rows[:, march.ALPHA]).detach()
        colour = (self.shaded.colour + 0.01).sqrt()  # its slope is `display_slope`
        return EyeImage(
            self.layout.view.camera, self.pixels.x, self.pixels.y, colour, self.shaded.alpha.detach(), depth
        )


class Trainer:
    def __init__(
        self, pet: Pet, settings: TrainingSettings, kernels: Kernels, samples: int, from_hull: bool = False
    ) -> None:
        """`samples` is the sum of the training views' Cycles samples."""
        self._density_rate = _HULL_DENSITY_RATE if from_hull else _NODE_STEP.density_rate
        self.settings, self._combing = settings, settings.combing * _COMBING / samples
        self.renderer = Renderer(replace(pet, volume=pet.volume.cloned()), kernels)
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
        if self.renderer.hair:
            groups.append(
                {
                    "params": [self.renderer.hair.model.tints.requires_grad_()],
                    "peak": _TINT_RATE,
                    "eps": 0.1,
                    "weight_decay": _TINT_DECAY,
                }
            )
        self.optimiser = torch.optim.Adam(groups, betas=(0.9, 0.99), fused=True)

    def _look(self, posed: PosedPet, camera: Camera) -> _Look | None:
        layout, features = self.renderer.lay_out(posed, camera)
        gathered = march.march(self.renderer.kernels, layout, self.volume, features)
        pixels = Pixels.covered(layout, gathered)
        if not len(pixels.rays):
            return None
        rows = gathered.index_select(0, pixels.rays).requires_grad_()
        return _Look(layout, features, gathered, pixels, rows, self.shader(rows, pixels))

    def _learn(self, posed: PosedPet, look: _Look) -> Tensor:
        """Adds to the voxels' gradient, and returns that of the corners' coefficients."""
        assert look.rows.grad is not None
        kernels, gradient = self.renderer.kernels, torch.zeros_like(look.gathered)
        gradient.index_put_((look.pixels.rays,), look.rows.grad)
        learned = march.march_backward(
            kernels, look.layout, self.volume, look.features, look.gathered, gradient, self._gradient
        )
        if self.renderer.hair and posed.tints is not None:
            posed.tints.backward(learned[self.renderer.hair.dynamics.corners, :3], retain_graph=True)
        return march.view_corners_backward(kernels, look.layout.view, posed.points, learned)

    def step(self, target: Target, pose: Pose, progress: float, patch: float, team: Team = ALONE) -> float:
        """Learn from one view, and return its mean loss. `progress` and `patch` run from 0 to 1."""
        self.optimiser.zero_grad(set_to_none=False)
        loss, coefficient_gradient = self._gradients(target, pose, patch)
        learned = [p for group in self.optimiser.param_groups for p in group["params"] if p.requires_grad]
        for parameter in (p for p in learned if p.grad is None):
            parameter.grad = torch.zeros_like(parameter)
        team.average([coefficient_gradient, *(parameter.grad for parameter in learned)])
        team.average_voxels(self._gradient)
        # Averaged views are less noisy, which allows longer steps to make up for there being fewer.
        self._descend(coefficient_gradient, progress, math.sqrt(team.size))
        return loss

    def _gradients(self, target: Target, pose: Pose, patch: float) -> tuple[float, Tensor]:
        """The view's mean loss, and the coefficients' gradient. The other gradients are left in place."""
        posed, camera, other = self.renderer.pose(pose, target.hair_state), target.view.camera, None
        if (look := self._look(posed, camera)) is None:
            return 0.0, torch.zeros_like(self.volume.coefficients)
        wanted = target.at(look.pixels.x, look.pixels.y)
        wanted[:, :3] /= self.renderer.pet.brightness
        loss = pixel_loss(look.shaded, wanted, self.settings)
        total = loss + self.image_losses(look.shaded, wanted, look.pixels, int(patch * len(wanted)))
        if target.hair_mask is not None:
            missed = look.rows[:, HAIR_FEATURE] - target.mask_at(look.pixels.x, look.pixels.y)
            total = total + self.settings.mask_loss * missed.square().sum()
        if self.settings.stereo_loss and not camera.orthographic:
            sight = look.sight()
            distance = float(sight.depth.median())
            shift = (1 if patch < 0.5 else -1) * USUAL_SEPARATION * distance
            if other := self._look(posed, eye(camera, shift, distance)):
                total = total + self.settings.stereo_loss * disagreement(sight, other.sight()).square().sum()
        total.backward()
        gradient = self._learn(posed, look)
        return float(loss.detach()) / len(wanted), gradient + self._learn(posed, other) if other else gradient

    def _descend(self, coefficient_gradient: Tensor, progress: float, stride: float) -> None:
        rate = stride * (0.01 + 0.99 * (0.5 + 0.5 * math.cos(math.pi * progress)))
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
        if self.renderer.hair:
            self._base[..., HAIR_FEATURE], self._harmonics[..., HAIR_FEATURE] = (
                coefficients[:, :1, HAIR_FEATURE],
                0,
            )
        torch.cat([self._base, self._harmonics], dim=1, out=coefficients)
        rate *= min(progress / _WARM_UP, 1) ** 2
        step = replace(
            _NODE_STEP, colour_rate=_NODE_STEP.colour_rate * rate, density_rate=self._density_rate * rate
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
        cpu, hair = torch.device("cpu"), self.renderer.hair
        dynamics = hair.dynamics.to(cpu) if hair else None
        return replace(self.renderer.pet, volume=self.volume.to(cpu), shader=self.shader, dynamics=dynamics)
