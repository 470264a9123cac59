"""The table of kernel checks. Each kernel must be launched by at least one of them."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ..kernels.device import Kernels
from ..kernels.source import Argument
from . import light_checks, strand_checks, volume_checks
from .comparison import CheckResult

Check = Callable[[Kernels], Iterable[CheckResult]]
CHECKS: dict[str, Check] = {
    "warp and light": volume_checks.check_warp_and_light,
    "corner features": volume_checks.check_corner_features,
    "projection and sorting": volume_checks.check_projection_and_sorting,
    "march": volume_checks.check_march,
    "shader": volume_checks.check_shader,
    "regulariser": volume_checks.check_regulariser,
    "optimiser": volume_checks.check_optimiser,
    "strand posing": strand_checks.check_posing,
    "coverage and depth": strand_checks.check_coverage_and_depth,
    "pixel filter": strand_checks.check_pixel_filter,
    "textures": strand_checks.check_textures,
    "fur shader": strand_checks.check_fur_shader,
    "optical depth": light_checks.check_optical_depth,
    "skin shadows": light_checks.check_skin_shadows,
    "baked occlusion": light_checks.check_baked_occlusion,
    "ray tracing": light_checks.check_ray_tracing,
    "ambient light": light_checks.check_ambient_light,
    "cast shadows": light_checks.check_cast_shadows,
}


@dataclass(frozen=True, order=True)
class Launch:
    items: int
    milliseconds: float


@dataclass(eq=False)
class TimedKernels:
    """Kernels that record each launch. It waits for each, so their times do not add up to a frame's."""

    kernels: Kernels
    launches: dict[str, list[Launch]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.device = self.kernels.device

    def launch(self, name: str, count: int, **arguments: Argument) -> None:
        self.synchronize()
        started = time.perf_counter()
        self.kernels.launch(name, count, **arguments)
        self.synchronize()
        self.launches.setdefault(name, []).append(Launch(count, 1000 * (time.perf_counter() - started)))

    def synchronize(self) -> None:
        self.kernels.synchronize()

    def best_launch(self, name: str) -> Launch:
        """The quickest of the largest ones, since a first launch also loads the kernel."""
        return min(self.launches[name], key=lambda launch: (-launch.items, launch.milliseconds))
