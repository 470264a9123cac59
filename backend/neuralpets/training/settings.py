"""The settings of a training. docs/reference/commands.md explains each setting."""

import math
from dataclasses import dataclass, field, fields
from typing import TypeVar

from neuralpets_core.errors import PetError

SHADERS = ("fast", "light", "unet")
REPRESENTATIONS = ("auto", "strands", "volume")
_VOLUME_ONLY = (
    *("shader", "alpha_loss", "coarse_alpha_loss", "perceptual_loss", "vgg_weights"),
    *("adversarial_loss", "stereo_loss", "mask_loss"),
)
_Value = TypeVar("_Value", int, float, str)


def _setting(default: _Value, description: str, minimum: float = 0, maximum: float = 1e6) -> _Value:
    return field(default=default, metadata={"help": description, "range": (minimum, maximum)})


@dataclass(frozen=True)
class TrainingSettings:
    steps: int = _setting(1400, "optimiser steps", 1, 1e8)
    resolution: int = _setting(
        440, "voxels along a volume pet; a strand pet's features have a sixth as many", 8, 2048
    )
    shader: str = _setting("fast", "the network that shades a volume pet: " + ", ".join(SHADERS))
    colour_loss: float = _setting(1.0, "weight of the colour loss")
    alpha_loss: float = _setting(1.0, "weight of the alpha loss")
    coarse_alpha_loss: float = _setting(0.2, "weight of the loss on the volume's own alpha")
    perceptual_loss: float = _setting(
        0.0, "weight of the VGG19 loss, or of the structural one without weights"
    )
    vgg_weights: str = _setting("", "a VGG19 state dict (.pth or .safetensors) for the perceptual loss")
    adversarial_loss: float = _setting(0.0, "weight of the PatchGAN loss")
    stereo_loss: float = _setting(0.0, "weight of the left-right consistency loss, for fine-tuning; try 1")
    mask_loss: float = _setting(0.5, "weight of the loss that keeps moving hair and body apart")
    dynamics_steps: int = _setting(
        1500, "steps that learn to track moving hair; a third as many learn its motion", 1, 1e7
    )
    combing: float = _setting(1.0, "weight of the voxel regulariser, which smooths noise along the strands")
    smoothness: float = _setting(0.02, "weight of the smoothness loss between neighbouring features")
    seed: int = _setting(0, "the random seed", 0, 2**31 - 1)
    seconds: float = _setting(0.0, "a time budget that shortens the schedule; 0 for none", 0, math.inf)
    representation: str = _setting("auto", "the kind of pet: " + ", ".join(REPRESENTATIONS))

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, (minimum, maximum) = getattr(self, setting.name), setting.metadata["range"]
            if not isinstance(value, str) and not minimum <= value <= maximum:
                option = setting.name.replace("_", "-")
                raise PetError(
                    f"Cannot train with --{option} {value}. Choose from {minimum:g} to {maximum:g}."
                )
        if self.shader not in SHADERS:
            raise PetError(f"There is no shader {self.shader!r}. Choose from {', '.join(SHADERS)}.")
        if self.representation not in REPRESENTATIONS:
            raise PetError(
                f"There is no representation {self.representation!r}. Choose auto, strands or volume."
            )
        if self.representation == "strands" and (changed := self._volume_options()):
            raise PetError(f"{', '.join(changed)} is for volume pets. Leave out --representation strands.")

    def _volume_options(self) -> list[str]:
        changed = (
            s.name for s in fields(self) if s.name in _VOLUME_ONLY and getattr(self, s.name) != s.default
        )
        return ["--" + name.replace("_", "-") for name in changed]

    @property
    def needs_volume(self) -> bool:
        return self.representation == "volume" or bool(self._volume_options())


TRAINING_PRESETS = {
    "draft": TrainingSettings(steps=600, resolution=240),
    "standard": TrainingSettings(),
    "final": TrainingSettings(steps=3360, resolution=520, combing=2.0),  # more would learn the views' noise
}
