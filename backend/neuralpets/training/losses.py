"""The losses on single pixels (Artemis, Eq. 7 and 9), and the regulariser (Eq. 10) in its form for bricks.

Targets are noisy, so the losses are squares weighted by the prediction alone: their optimum is the clean
image, where the paper's L1 would find the noise's median, which is too dark.
"""

import warnings

import torch
from torch import Tensor

from ..rendering.shaders import ShadedPixels
from .settings import TrainingSettings

_EDGES = [(k, k | bit) for bit in (1, 2, 4) for k in range(8) if not k & bit]


def display_derivative(colour: Tensor) -> Tensor:
    """Approximately the derivative of sRGB at this linear colour."""
    return 0.5 * (colour.detach() + 0.01).rsqrt()


def colour_error(shaded: ShadedPixels, target: Tensor) -> Tensor:
    """(M, 3) in display units. It uses the target's alpha, so an alpha error does not bias the colour."""
    return (shaded.colour * target[:, 3:] - target[:, :3]) * display_derivative(shaded.colour)


def pixel_loss(shaded: ShadedPixels, target: Tensor, settings: TrainingSettings) -> Tensor:
    """Summed over pixels, so that a voxel's gradient does not depend on the size of the animal."""
    return (
        settings.colour_loss * colour_error(shaded, target).square().sum()
        + settings.alpha_loss * (shaded.alpha - target[:, 3]).square().sum()
        + settings.coarse_alpha_loss * (shaded.coarse_alpha - target[:, 3]).square().sum()
    )


def corner_laplacian(corners: Tensor) -> Tensor:
    """Sparse (C, C). Times the corners' features, it is the gradient of their squared differences."""
    first, second = corners.long()[:, _EDGES].reshape(-1, 2).unique(dim=0).T
    indices = torch.stack(
        [torch.cat([first, second, first, second]), torch.cat([first, second, second, first])]
    )
    signs = torch.tensor([1.0, -1.0], device=corners.device).repeat_interleave(2 * len(first))
    with warnings.catch_warnings(action="ignore"):  # torch calls its CSR layout beta
        return torch.sparse_coo_tensor(indices, signs, check_invariants=False).coalesce().to_sparse_csr()
