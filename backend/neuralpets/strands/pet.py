"""A pet that keeps its animal's strands and skin."""

from dataclasses import dataclass
from typing import ClassVar

from neuralpets_core.animal import Skin
from neuralpets_core.appearance import Appearance, FurPart
from neuralpets_core.lighting import Lighting

from ..rendering.pet import Pet
from .features import FeatureVolume
from .shader import FurShader


@dataclass(frozen=True, eq=False)
class StrandPet(Pet):
    follows_light: ClassVar[bool] = True

    skin: Skin
    appearance: Appearance
    lighting: Lighting  # that it was made in, and is drawn in where no other is given
    shader: FurShader
    features: FeatureVolume | None = None  # None until it is trained

    @property
    def fur_parts(self) -> tuple[FurPart, ...]:
        return self.appearance.fur_parts
