"""How close a pet's picture is to Cycles'."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from skimage.metrics import structural_similarity

from ..io.images import over


@dataclass(frozen=True)
class Scores:
    psnr: float  # whole frame, over white
    ssim: float  # the same
    psnr_animal: float  # pixels that either picture covers; the worse of over white and over black
    psnr_alpha: float


def _psnr(errors: Sequence[np.ndarray]) -> float:
    count = max(sum(error.size for error in errors), 1)
    return round(float(-10 * np.log10(max(sum(np.square(e).sum() for e in errors) / count, 1e-10))), 2)


def compare(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> Scores:
    """Scores pairs of straight, display-referred RGBA pictures from 0 to 1."""
    covered = [np.maximum(a[..., 3], b[..., 3]) > 0.02 for a, b in pairs]
    errors = {grey: [over(a, grey) - over(b, grey) for a, b in pairs] for grey in (0, 1)}
    ssim = [structural_similarity(over(a, 1), over(b, 1), channel_axis=2, data_range=1) for a, b in pairs]
    return Scores(
        psnr=_psnr(errors[1]),
        ssim=round(float(np.mean(ssim)), 4),
        psnr_animal=min(_psnr([e[c] for e, c in zip(errors[grey], covered, strict=True)]) for grey in (0, 1)),
        psnr_alpha=_psnr([a[..., 3] - b[..., 3] for a, b in pairs]),
    )
