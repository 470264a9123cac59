"""Networks that turn what the rays gathered into colour and opacity (Artemis, "Neural Shading")."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..kernels.layout import ALPHA_FLOOR, CODE, HIDDEN, STOP_TRANSMITTANCE, TILE
from ..kernels.march import ALPHA, Layout, View
from ..kernels.shade import FastWeights

INPUTS = 24


@dataclass(frozen=True, eq=False)
class Pixels:
    """The M pixels that the animal covers. Shaders work on these alone."""

    rays: Tensor  # (M,) rows of the gathered table
    x: Tensor  # (M,)
    y: Tensor  # (M,)
    directions: Tensor  # (M, 4) the ray in the world, and its cosine with the key light

    @classmethod
    def covered(cls, layout: Layout, gathered: Tensor) -> "Pixels":
        rays, view = (gathered[:, ALPHA] > 0).nonzero()[:, 0], layout.view
        across, inside = view.tiles_across, torch.arange(TILE * TILE, device=rays.device)
        x = (layout.tiles[:, None] % across * TILE + inside % TILE).view(-1).index_select(0, rays)
        y = (layout.tiles[:, None] // across * TILE + inside // TILE).view(-1).index_select(0, rays)
        return cls.at(view, rays, x, y)

    @classmethod
    def at(cls, view: View, rays: Tensor, x: Tensor, y: Tensor) -> "Pixels":
        camera = view.camera
        plane = [(p + 0.5 - c) / f for p, c, f in zip((x, y), camera.centre, camera.focal, strict=True)]
        local = torch.stack([p * (not camera.orthographic) for p in plane] + [torch.ones_like(plane[0])])
        axes = view.packed[:3, :3]
        basis = torch.cat([axes, axes @ view.packed[4, :3, None]], dim=1)
        return cls(rays, x, y, (local * local.square().sum(0).rsqrt()).T @ basis)

    def grid(self, margin: int, multiple: int = 1) -> tuple[Tensor, int, int]:
        """Each pixel's place in a box round all of them, and the box's height and width."""
        x, y = self.x - self.x.min() + margin, self.y - self.y.min() + margin
        height, width = (-(-(int(p.max()) + 1 + margin) // multiple) * multiple for p in (y, x))
        return y * width + x, height, width

    def neighbours(self) -> Tensor:
        """(9, M): the pixels of the 3x3 window, row by row, with M where the animal is not."""
        places, height, width = self.grid(margin=1)
        index = places.new_full((height * width,), len(places))
        index[places] = torch.arange(len(places), device=places.device)
        window = places.new_tensor([row * width + column for row in (-1, 0, 1) for column in (-1, 0, 1)])
        return index.index_select(0, (window[:, None] + places).view(-1)).view(9, -1)


@dataclass(frozen=True, eq=False)
class Shaded:
    colour: Tensor  # (M, 3) linear and straight, in units of the pet's brightness
    alpha: Tensor  # (M,)
    coarse_alpha: Tensor  # (M,) the volume's own


class Shader(nn.Module):
    """A shader corrects the volume's own colour and alpha. Subclasses say how, in `changes`."""

    def changes(self, inputs: Tensor, presence: Tensor, pixels: Pixels) -> Tensor:
        """(M, 4) from inputs (M, INPUTS). `presence` (M, 1) falls to zero with alpha."""
        raise NotImplementedError

    def forward(self, gathered: Tensor, pixels: Pixels) -> Shaded:
        """`gathered` holds the rows of `pixels`."""
        features, alpha, _ = gathered.split([ALPHA, 1, gathered.shape[1] - ALPHA - 1], dim=1)
        gain = 1 / (alpha + ALPHA_FLOOR)
        inputs = torch.cat([features * gain, alpha, pixels.directions], dim=1)
        tint, opacity = self.changes(inputs, alpha * gain, pixels).split([3, 1], dim=1)
        # Features hold the root of colour, which spreads their precision as the eye does.
        summed = inputs.new_zeros(INPUTS, 3)
        summed[:3] = summed[16:19] = torch.eye(3)
        base = inputs @ summed
        coarse = (alpha[:, 0] / (1 - STOP_TRANSMITTANCE)).clamp(max=1)
        refined = coarse + coarse * (1 - coarse) * functional.softsign(opacity[:, 0])
        return Shaded((base + tint * (base + 0.3)).square(), refined, coarse)


class _WindowSum(torch.autograd.Function):
    """Adds up tap k of each pixel's k-th neighbour. The window is symmetric, so backward only gathers too."""

    @staticmethod
    def forward(context: Any, taps: Tensor, neighbours: Tensor) -> Tensor:
        context.neighbours = neighbours
        rows = neighbours * 9 + torch.arange(9, device=taps.device)[:, None]
        return _rows_of_four(taps, rows).sum(0)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        mirrored = functional.pad(context.neighbours.flip(0), (0, 1), value=len(gradients[0]))
        return _rows_of_four(functional.pad(gradients[0], (0, 0, 0, 1)), mirrored.T).flatten(1), None


def _rows_of_four(table: Tensor, rows: Tensor) -> Tensor:
    """Four floats move as one complex double, several times faster than as a row."""
    packed = table.contiguous().view(-1).view(torch.complex128).index_select(0, rows.reshape(-1))
    return packed.view(torch.float32).view(*rows.shape, 4)


class FastShader(Shader):
    """Two 1x1 convolutions and a 3x3 one. It is drawn by kernels, and this is their twin."""

    def __init__(self) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(INPUTS, HIDDEN), nn.Linear(HIDDEN, CODE)
        self.taps = nn.Linear(CODE, 9 * 4, bias=False)
        nn.init.zeros_(self.taps.weight)
        nn.init.constant_(self.second.bias, 0.1)

    def changes(self, inputs: Tensor, presence: Tensor, pixels: Pixels) -> Tensor:
        code = self.second(self.first(inputs).relu_()).relu_() * presence
        return _WindowSum.apply(self.taps(functional.pad(code, (0, 0, 0, 1))) / 3, pixels.neighbours())

    def kernel_weights(self) -> FastWeights:
        layers = (
            torch.cat([layer.weight.T, layer.bias[None]]).detach() for layer in (self.first, self.second)
        )
        return FastWeights(next(layers), next(layers), self.taps.weight.detach() / 3)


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
        self.colour, self.alpha = _UNet(INPUTS, colour_widths, 3), _UNet(4, alpha_widths, 1)
        self._multiple = 2 ** (len(colour_widths) - 1)

    def changes(self, inputs: Tensor, presence: Tensor, pixels: Pixels) -> Tensor:
        places, height, width = pixels.grid(margin=2, multiple=self._multiple)
        flat = inputs.new_zeros(height * width, INPUTS).index_copy(0, places, inputs * presence)
        image = flat.view(1, height, width, INPUTS).permute(0, 3, 1, 2)
        tint = self.colour(image)
        opacity = self.alpha(torch.cat([image[:, :3] + image[:, 16:19] + tint, image[:, ALPHA, None]], dim=1))
        return torch.cat([tint, opacity], dim=1)[0].flatten(1).index_select(1, places).T


def make_shader(kind: str) -> Shader:
    if kind == "unet":
        return TwoBranchShader((16, 32, 64, 96, 128), (8, 16, 32))
    if kind == "light":
        return TwoBranchShader((16, 32), (8,))
    return FastShader()
