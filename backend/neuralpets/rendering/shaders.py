"""Networks that turn the rays' features into colour and opacity (Artemis, "Neural Shading")."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from neuralpets_core.limits import MAX_FRAME_SIZE

from ..kernels import channels
from ..kernels.layout import ALPHA_EPSILON, HIDDEN_CHANNELS, LATENT_CHANNELS, STOP_TRANSMITTANCE, TILE
from ..kernels.march import TileBins, ViewUniforms
from ..kernels.shade import FastShaderWeights
from ..kernels.transfers import download


@dataclass(frozen=True, eq=False)
class Pixels:
    """The M pixels that the animal covers. Shaders work on these alone."""

    rays: Tensor  # (M,) rows of the gathered table
    x: Tensor  # (M,)
    y: Tensor  # (M,)
    directions: Tensor  # (M, 4) the ray in the world, and its cosine with the key light
    extent: tuple[int, ...] | None = None  # the least and greatest x and y, if they are known on the host

    @classmethod
    def covered(cls, bins: TileBins, gathered: Tensor) -> "Pixels":
        is_covered, view = gathered[:, channels.ALPHA] > 0, bins.view
        across, in_tile = view.tiles_across, torch.arange(TILE * TILE, device=gathered.device)
        x = (bins.tiles[:, None] % across * TILE + in_tile % TILE).view(-1)
        y = (bins.tiles[:, None] // across * TILE + in_tile // TILE).view(-1)
        if gathered.is_cuda and len(gathered):  # one wait gives the count, and the extent for `grid`
            least = torch.stack([x, y, -x, -y]).masked_fill_(~is_covered, MAX_FRAME_SIZE).amin(1)
            count, left, top, right, bottom = download(torch.cat([is_covered.sum()[None], least])).tolist()
            rays, extent = is_covered.nonzero_static(size=count)[:, 0], (left, top, -right, -bottom)
        else:
            rays, extent = is_covered.nonzero()[:, 0], None
        return replace(cls.at(view, rays, x.index_select(0, rays), y.index_select(0, rays)), extent=extent)

    @classmethod
    def at(cls, view: ViewUniforms, rays: Tensor, x: Tensor, y: Tensor) -> "Pixels":
        camera = view.camera
        plane = [(p + 0.5 - c) / f for p, c, f in zip((x, y), camera.centre, camera.focal, strict=True)]
        local = torch.stack([p * (not camera.orthographic) for p in plane] + [torch.ones_like(plane[0])])
        axes = view.camera_from_world
        basis = torch.cat([axes, axes @ view.key_light[:, None]], dim=1)
        return cls(rays, x, y, (local * local.square().sum(0).rsqrt()).T @ basis)

    def grid(self, margin: int, multiple: int = 1) -> tuple[Tensor, int, int]:
        """Each pixel's flat index in their bounding box, and the box's height and width."""
        left, top, right, bottom = self.extent or (
            int(end(p)) for end in (torch.min, torch.max) for p in (self.x, self.y)
        )
        height, width = (
            -(-(span + 1 + 2 * margin) // multiple) * multiple for span in (bottom - top, right - left)
        )
        return (self.y - (top - margin)) * width + (self.x - (left - margin)), height, width

    def neighbours(self) -> Tensor:
        """(9, M): the pixels of the 3x3 window, row by row, with M for an uncovered pixel."""
        indices, height, width = self.grid(margin=1)
        index = indices.new_full((height * width,), len(indices))
        index[indices] = torch.arange(len(indices), device=indices.device)
        steps = torch.arange(-1, 2, device=indices.device)
        window = (steps[:, None] * width + steps).view(-1)
        return index.index_select(0, (window[:, None] + indices).view(-1)).view(9, -1)


@dataclass(frozen=True, eq=False)
class ShadedPixels:
    colour: Tensor  # (M, 3) linear and straight, in units of the pet's brightness
    alpha: Tensor  # (M,)
    coarse_alpha: Tensor  # (M,) the volume's own


class Shader(nn.Module):
    """A shader corrects the volume's own colour and alpha. Subclasses define `residuals`."""

    def residuals(self, inputs: Tensor, coverage: Tensor, pixels: Pixels) -> Tensor:
        """(M, 4) for colour and alpha. `coverage` (M, 1) falls to zero with alpha."""
        raise NotImplementedError

    def forward(self, gathered: Tensor, pixels: Pixels) -> ShadedPixels:
        """`gathered` holds the rows of `pixels`."""
        features, alpha, _ = gathered.split(
            [channels.ALPHA, 1, gathered.shape[1] - channels.ALPHA - 1], dim=1
        )
        inverse_alpha = 1 / (alpha + ALPHA_EPSILON)
        inputs = torch.cat([features * inverse_alpha, alpha, pixels.directions], dim=1)
        colour_residual, alpha_residual = self.residuals(inputs, alpha * inverse_alpha, pixels).split(
            [3, 1], dim=1
        )
        # Features hold the square root of colour, which is about perceptually uniform.
        colour_sum = inputs.new_zeros(channels.SHADER_INPUT_COUNT, 3)
        colour_sum[channels.CORNER_COLOUR] = colour_sum[channels.VOXEL_COLOUR] = torch.eye(
            3, device=inputs.device
        )
        base = inputs @ colour_sum
        coarse = (alpha[:, 0] / (1 - STOP_TRANSMITTANCE)).clamp(max=1)
        refined = coarse + coarse * (1 - coarse) * functional.softsign(alpha_residual[:, 0])
        return ShadedPixels((base + colour_residual * (base + 0.3)).square(), refined, coarse)


class _WindowSum(torch.autograd.Function):
    """Adds up tap k of each pixel's k-th neighbour. The window is symmetric, so backward only gathers too."""

    @staticmethod
    def forward(ctx: Any, taps: Tensor, neighbours: Tensor) -> Tensor:
        ctx.neighbours = neighbours
        rows = neighbours * 9 + torch.arange(9, device=taps.device)[:, None]
        return _gather_float4(taps, rows).sum(0)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        mirrored = functional.pad(ctx.neighbours.flip(0), (0, 1), value=len(gradients[0]))
        return _gather_float4(functional.pad(gradients[0], (0, 0, 0, 1)), mirrored.T).flatten(1), None


def _gather_float4(table: Tensor, rows: Tensor) -> Tensor:
    """Four floats move as one complex double, several times faster than as a row."""
    packed = table.contiguous().view(-1).view(torch.complex128).index_select(0, rows.reshape(-1))
    return packed.view(torch.float32).view(*rows.shape, 4)


class FastShader(Shader):
    """Two 1x1 convolutions and a 3x3 one. It renders with kernels; this module is their twin, and trains."""

    def __init__(self) -> None:
        super().__init__()
        self.first, self.second = (
            nn.Linear(channels.SHADER_INPUT_COUNT, HIDDEN_CHANNELS),
            nn.Linear(HIDDEN_CHANNELS, LATENT_CHANNELS),
        )
        self.taps = nn.Linear(LATENT_CHANNELS, 9 * 4, bias=False)
        nn.init.zeros_(self.taps.weight)
        nn.init.constant_(self.second.bias, 0.1)

    def residuals(self, inputs: Tensor, coverage: Tensor, pixels: Pixels) -> Tensor:
        latent = self.second(self.first(inputs).relu_()).relu_() * coverage
        return _WindowSum.apply(self.taps(functional.pad(latent, (0, 0, 0, 1))) / 3, pixels.neighbours())

    def kernel_weights(self) -> FastShaderWeights:
        layers = (
            torch.cat([layer.weight.T, layer.bias[None]]).detach() for layer in (self.first, self.second)
        )
        return FastShaderWeights(next(layers), next(layers), self.taps.weight.detach() / 3)


def _convolutions(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    first, second = nn.Conv2d(inputs, outputs, 3, stride, 1), nn.Conv2d(outputs, outputs, 3, 1, 1)
    return nn.Sequential(first, nn.ReLU(inplace=True), second, nn.ReLU(inplace=True))


class _UNet(nn.Module):
    def __init__(self, inputs: int, widths: tuple[int, ...], outputs: int) -> None:
        super().__init__()
        steps = list(pairwise(widths))
        self.enter = _convolutions(inputs, widths[0])
        self.down = nn.ModuleList(_convolutions(fine, coarse, stride=2) for fine, coarse in steps)
        self.up = nn.ModuleList(_convolutions(fine + coarse, fine) for fine, coarse in reversed(steps))
        self.leave = nn.Conv2d(widths[0], outputs, 1, bias=False)
        nn.init.zeros_(self.leave.weight)

    def forward(self, image: Tensor) -> Tensor:
        levels = [self.enter(image)]
        for block in self.down:
            levels.append(block(levels[-1]))
        image = levels.pop()
        for block in self.up:
            image = block(torch.cat([levels.pop(), functional.interpolate(image, scale_factor=2)], dim=1))
        return self.leave(image)


class TwoBranchShader(Shader):
    """The paper's shader: a U-Net for colour, and a smaller one that refines alpha from that colour."""

    def __init__(self, colour_widths: tuple[int, ...], alpha_widths: tuple[int, ...]) -> None:
        super().__init__()
        self.colour, self.alpha = (
            _UNet(channels.SHADER_INPUT_COUNT, colour_widths, 3),
            _UNet(4, alpha_widths, 1),
        )
        self._multiple = 2 ** (len(colour_widths) - 1)

    def residuals(self, inputs: Tensor, coverage: Tensor, pixels: Pixels) -> Tensor:
        indices, height, width = pixels.grid(margin=2, multiple=self._multiple)
        flat = inputs.new_zeros(height * width, channels.SHADER_INPUT_COUNT).index_copy(
            0, indices, inputs * coverage
        )
        image = flat.view(1, height, width, channels.SHADER_INPUT_COUNT).permute(0, 3, 1, 2)
        colour_residual = self.colour(image)
        colour = image[:, channels.CORNER_COLOUR] + image[:, channels.VOXEL_COLOUR] + colour_residual
        alpha_residual = self.alpha(torch.cat([colour, image[:, channels.ALPHA, None]], dim=1))
        return torch.cat([colour_residual, alpha_residual], dim=1)[0].flatten(1).index_select(1, indices).T


def make_shader(kind: str) -> Shader:
    if kind == "unet":
        return TwoBranchShader((16, 32, 64, 96, 128), (8, 16, 32))
    if kind == "light":
        return TwoBranchShader((16, 32), (8,))
    return FastShader()
