"""The table of kernel checks. Each kernel must be launched by at least one of them."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ..kernels.device import Kernels
from ..kernels.source import Argument
from . import volume_checks
from .comparison import Comparison

Check = Callable[[Kernels], Iterable[Comparison]]
CHECKS: dict[str, Check] = {
    "warp and light": volume_checks.check_warp_and_light,
    "corner features": volume_checks.check_corner_features,
    "projection and sorting": volume_checks.check_projection_and_sorting,
    "march": volume_checks.check_march,
    "shader": volume_checks.check_shader,
    "regulariser": volume_checks.check_regulariser,
    "optimiser": volume_checks.check_optimiser,
}


@dataclass(frozen=True, order=True)
class Launch:
    items: int
    milliseconds: float


@dataclass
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
