"""How much work a frame gets."""

from dataclasses import dataclass

from neuralpets_core.errors import PetError


@dataclass(frozen=True)
class Detail:
    strands_per_pixel: float  # of the animal's picture; any more are left out, and the rest widened
    samples: int  # in a pixel, where strands are thinner than one
    sample_budget: int  # wider strands get as many samples as keep the frame within this
    point_step: int  # 2 to shade every second point of a curve
    shadows: tuple[int, int]  # directions for a broad light, and for a small one
    shadow_curves: int  # the most that cast a shadow whose cells are the model's
    shadow_cell: float  # relative to the model's
    probe_rays: int


DETAILS = {
    "full": Detail(6.0, 16, 1_200_000, 1, (4, 2), 120_000, 1.0, 48),
    "playback": Detail(2.0, 4, 400_000, 2, (1, 1), 50_000, 1.5, 16),
}


def detail_named(name: str) -> Detail:
    if name not in DETAILS:
        raise PetError(f"There is no detail {name!r}. Choose {' or '.join(DETAILS)}.")
    return DETAILS[name]
