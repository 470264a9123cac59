"""A neural pet in memory."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from neuralpets_core.animal import Skeleton, SkinPart
from neuralpets_core.appearance import FurPart

from ..dynamics.record import Dynamics


@dataclass(frozen=True, eq=False)
class Pet:
    """What a `StrandPet` and a `VolumePet` have in common."""

    follows_light: ClassVar[bool] = False  # whether the scene's light changes its look

    skeleton: Skeleton
    skin_parts: tuple[SkinPart, ...]
    notes: dict[str, Any] = field(default_factory=dict, kw_only=True)  # how it was made and scored, as JSON
    dynamics: Dynamics | None = field(default=None, kw_only=True)

    @property
    def fur_parts(self) -> tuple[FurPart, ...] | None:
        """None for a pet that cannot leave parts out."""
        return None
