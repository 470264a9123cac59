"""A neural pet in memory."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from neuralpets_core.animal import Skeleton, SkinPart

from ..dynamics.record import Dynamics
from ..volume.records import Binding, Volume
from .shaders import Shader


@dataclass(frozen=True, eq=False)
class Pet:
    skeleton: Skeleton
    skin_parts: tuple[SkinPart, ...]
    binding: Binding
    volume: Volume
    shader_kind: str
    shader: Shader
    key_light: np.ndarray  # (3,) towards the main light, in the world
    brightness: float  # linear colour of a shader output of one
    pixel_size: float  # of the training images, in rest space, at the animal
    notes: dict[str, Any] = field(default_factory=dict)  # how it was made and how it scored, as JSON
    dynamics: Dynamics | None = None
