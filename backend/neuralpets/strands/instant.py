"""A pet that needs no training: the animal's own strands, with the general fur shader."""

from pathlib import Path

import torch
from safetensors.torch import load_file

from neuralpets_core.animal import Skeleton, Skin
from neuralpets_core.appearance import Appearance
from neuralpets_core.lighting import Lighting

from .pet import StrandPet
from .shader import FurShader

GENERAL_SHADER = Path(__file__).with_name("general_shader.safetensors")


def blank_shader() -> FurShader:
    with torch.random.fork_rng(devices=[]):  # leaves the caller's random numbers alone
        return FurShader()


def general_shader() -> FurShader:
    """scripts/models/train_fur_shader.py makes it."""
    shader = blank_shader()
    shader.load_state_dict(load_file(GENERAL_SHADER))
    return shader


def instant_pet(skeleton: Skeleton, skin: Skin, appearance: Appearance, lighting: Lighting) -> StrandPet:
    return StrandPet(skeleton, skin.parts, skin, appearance, lighting, general_shader())
