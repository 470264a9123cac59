"""A kernel's result beside its reference."""

import math
from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True, eq=False)
class Comparison:
    name: str
    actual: Tensor
    expected: Tensor
    tolerance: float = 1e-4  # 0 demands equality
    scale: float | None = None  # the size below which errors count as absolute; default: the largest expected

    @property
    def error(self) -> float:
        """The largest, relative to the expected value plus `scale`. Infinite for NaN or no reference."""
        actual, expected = self.actual.detach().cpu().double(), self.expected.detach().cpu().double()
        if actual.shape != expected.shape or not expected.any():
            return math.inf
        errors = (actual - expected).abs() / (expected.abs() + (self.scale or expected.abs().max()))
        return float(errors.nan_to_num(math.inf, math.inf).max())

    @property
    def ok(self) -> bool:
        return self.error <= self.tolerance
