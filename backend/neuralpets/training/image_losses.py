"""Optional losses on whole pictures: perceptual (Artemis, Eq. 8), structural, and PatchGAN (Eq. 11)."""

import pickle
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor, nn
from torch.nn import functional

from neuralpets_core.errors import PetError

from ..rendering.shaders import Pixels, ShadedPixels
from .losses import colour_error
from .settings import TrainingSettings

_PATCH = 128  # pixels; the networks see one patch a step, which keeps them affordable on a CPU


def structural_loss(difference: Tensor) -> Tensor:
    """Squared differences of image gradients at three scales. It needs no pretrained network."""
    total = difference.new_zeros(())
    for level in range(3):
        total = (
            total + (difference.diff(dim=2).square().sum() + difference.diff(dim=3).square().sum()) * 4**level
        )
        difference = functional.avg_pool2d(difference, 2)
    return total / 6


class Vgg(nn.Module):
    """The first two blocks of VGG19, under torchvision's names."""

    def __init__(self, weights: Path) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for inputs, outputs in ((3, 64), (64, 128)):
            layers += [nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU()]
            layers += [nn.Conv2d(outputs, outputs, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2)]
        self.features = nn.Sequential(*layers[:-1])
        try:
            if weights.suffix == ".safetensors":
                state = safetensors.torch.load_file(weights)
            else:
                state = torch.load(weights, map_location="cpu", weights_only=True)
            self.load_state_dict({name: state[name] for name in self.state_dict()})
        except (
            OSError,
            EOFError,
            RuntimeError,
            LookupError,
            TypeError,
            pickle.PickleError,
            safetensors.SafetensorError,
        ) as error:
            raise PetError(
                f"{weights} does not hold torchvision's VGG19 weights. Check --vgg-weights."
            ) from error
        self.requires_grad_(False)

    def forward(self, rendered: Tensor, reference: Tensor) -> Tensor:
        """The mean distance of two RGBA pictures at layers 3 and 8, colour and alpha each on their own."""
        both = torch.cat([rendered, reference])
        images = torch.cat([both[:, :3], both[:, 3:].expand(-1, 3, -1, -1)])
        mean, std = images.new_tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]
        shallow = self.features[:4]((images - mean) / std)
        shallow_distance, deep_distance = (
            (f[::2] - f[1::2]).abs().mean() for f in (shallow, self.features[4:](shallow))
        )
        return shallow_distance + deep_distance


def _discriminator() -> nn.Module:
    layers: list[nn.Module] = []
    for inputs, outputs in ((4, 16), (16, 32), (32, 64)):
        layers += [nn.Conv2d(inputs, outputs, 4, 2, 1), nn.LeakyReLU(0.2)]
    return nn.Sequential(*layers, nn.Conv2d(64, 1, 3, padding=1))


class ImageLosses(nn.Module):
    """Calling it also trains the discriminator by a step."""

    def __init__(self, settings: TrainingSettings) -> None:
        super().__init__()
        self._settings = settings
        self.vgg = Vgg(Path(settings.vgg_weights)) if settings.vgg_weights else None
        self.discriminator = _discriminator()
        self.optimiser = torch.optim.Adam(self.discriminator.parameters(), 2e-4, betas=(0.5, 0.999))

    def forward(self, shaded: ShadedPixels, target: Tensor, pixels: Pixels, centre: int) -> Tensor:
        """`centre` indexes the pixel at the centre of the patch that the networks see."""
        settings, total = self._settings, target.new_zeros(())
        if not (settings.perceptual_loss or settings.adversarial_loss):
            return total
        indices, height, width = pixels.grid(margin=_PATCH // 2, multiple=4)

        def image(rows: Tensor) -> Tensor:
            return rows.new_zeros(4, height * width).index_copy(1, indices, rows.T).view(1, 4, height, width)

        if settings.perceptual_loss and not self.vgg:
            errors = torch.cat([colour_error(shaded, target), (shaded.alpha - target[:, 3])[:, None]], dim=1)
            total = total + settings.perceptual_loss * structural_loss(image(errors))
        if not (self.vgg or settings.adversarial_loss):
            return total

        top, left = (p - _PATCH // 2 for p in divmod(int(indices[centre]), width))
        rendered, reference = (
            image(torch.cat([(colour + 1e-4).sqrt(), alpha], dim=1))[
                ..., top : top + _PATCH, left : left + _PATCH
            ]
            for colour, alpha in (
                (shaded.colour * shaded.alpha[:, None], shaded.alpha[:, None]),
                (target[:, :3], target[:, 3:]),
            )
        )
        if self.vgg:
            total = total + settings.perceptual_loss * 0.05 * _PATCH**2 * self.vgg(rendered, reference)
        if settings.adversarial_loss:
            self.optimiser.zero_grad()
            fake, real = self.discriminator(torch.cat([rendered.detach(), reference]))
            (fake.square().mean() + (real - 1).square().mean()).backward()
            self.optimiser.step()
            total = (
                total
                + settings.adversarial_loss * _PATCH**2 * (self.discriminator(rendered) - 1).square().mean()
            )
        return total
