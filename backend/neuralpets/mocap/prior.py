"""The pose prior: a small variational autoencoder, read with numpy."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.formats.archives import CORRUPTION_ERRORS, checked, load_arrays, save_arrays

VERSION = 1
DEFAULT_PRIOR = Path(__file__).with_name("default.prior")
HIDDEN, LATENT, ANGLES = 64, 12, 96
_SIZES = ((ANGLES, HIDDEN), (HIDDEN, LATENT), (LATENT, HIDDEN), (HIDDEN, ANGLES))


@dataclass(frozen=True, eq=False)
class PosePrior:
    """Its inputs are joint angles divided by `angle_spreads`. A layer's last row is its bias."""

    layers: tuple[np.ndarray, ...]  # the encoder's two, which give the mean, then the decoder's two

    def residuals(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The latent code followed by the reconstruction error of angles (T, ANGLES), and their Jacobian."""
        values, jacobian, halves = angles, np.eye(ANGLES), []
        for first, second in (self.layers[:2], self.layers[2:]):
            hidden = np.tanh(values @ first[:-1] + first[-1])
            values, jacobian = (
                hidden @ second[:-1] + second[-1],
                (second[:-1].T * (1 - hidden**2)[:, None]) @ first[:-1].T @ jacobian,
            )
            halves.append((values, jacobian))
        (code, code_jacobian), (decoded, decoded_jacobian) = halves
        return np.hstack([code, angles - decoded]), np.concatenate(
            [code_jacobian, np.eye(ANGLES) - decoded_jacobian], 1
        )


def save_prior(prior: PosePrior, path: Path) -> None:
    save_arrays(
        path, True, version=VERSION, **{f"layer{n}": w.astype(np.float32) for n, w in enumerate(prior.layers)}
    )


def load_prior(path: Path | None = None) -> PosePrior:
    try:
        arrays = load_arrays(path or DEFAULT_PRIOR)
        if checked(arrays, "version", np.int64) > VERSION:
            raise PetError(f"{path} was written by a later Neural Pets. Update to read it.")
        return PosePrior(
            tuple(checked(arrays, f"layer{n}", float, a + 1, b) for n, (a, b) in enumerate(_SIZES))
        )
    except CORRUPTION_ERRORS as error:
        raise PetError(
            f"{path} is not a pose prior ({error}). Make one with `neuralpets motion prior`."
        ) from error
