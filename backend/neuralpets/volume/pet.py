"""A pet that is a volume alone, with the light of its capture baked in."""

from dataclasses import dataclass

import numpy as np

from ..rendering.pet import Pet
from ..rendering.shaders import Shader
from .records import Binding, Volume


@dataclass(frozen=True, eq=False)
class VolumePet(Pet):
    binding: Binding
    volume: Volume
    shader_kind: str
    shader: Shader
    key_light: np.ndarray  # (3,) towards the main light, in the world
    brightness: float  # linear colour of a shader output of one
    pixel_size: float  # of the training images, in rest space, at the animal
