"""From the past of the carrying bones to the hair's state. The core's `history.py` defines the runs."""

import hashlib

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.dynamics.history import LEAD, WINDOW
from neuralpets_core.errors import PetError

from .networks import HairModel


def bone_motions(past: np.ndarray) -> np.ndarray:
    """(T - 2, carriers * MOTION_SIZE) from (T, carriers, 4, 4). All is in each bone's own frame."""
    linear, positions = past[..., :3, :3], past[..., :3, 3:]
    inverse = linear.swapaxes(-1, -2) / np.square(linear).sum(axis=-2)[..., None].clip(1e-30)
    rotations = inverse[1:] @ linear[:-1]
    angular_velocities = (rotations - rotations.swapaxes(-1, -2))[..., (1, 2, 0), (2, 0, 1)] / 2
    translations = np.diff(positions, axis=0)
    velocities, accelerations = (
        (inverse[2:] @ each)[..., 0] for each in (translations[1:], np.diff(translations, axis=0))
    )
    down = -linear[2:, :, 2] / np.linalg.norm(linear[2:], axis=-2).clip(1e-15)
    parts = velocities, angular_velocities[1:], accelerations, np.diff(angular_velocities, axis=0), down
    return np.concatenate(parts, axis=-1).reshape(len(velocities), -1).astype(np.float32)


class HairPlayback:
    """States are cached by the motions that led to them, so playback costs two steps a frame."""

    def __init__(self, model: HairModel, denoise: bool = True) -> None:
        self._model, self._denoise = model, denoise
        self.cache_size = 4096
        self._cache: dict[bytes, Tensor] = {}

    @torch.no_grad()
    def run(self, motions: np.ndarray) -> list[Tensor]:
        """The state after each motion, starting at rest."""
        states, key = [self._model.calm] * 2, b""
        for motion in motions:
            key = hashlib.blake2b(key + motion.tobytes(), digest_size=16).digest()
            state = self._cache.pop(key, None)
            if state is None:
                state = self._model.step(states[-1], states[-2], torch.from_numpy(motion), self._denoise)
            self._cache[key] = state
            states.append(state)
            if len(self._cache) > self.cache_size:
                del self._cache[next(iter(self._cache))]
        return states[2:]

    def state(self, past: np.ndarray, fraction: float) -> Tensor:
        """Interpolated by `fraction` between the last two steps."""
        motions = (
            bone_motions(past) if past.ndim == 4 and WINDOW + LEAD + 2 <= len(past) <= 3 * WINDOW else None
        )
        if motions is None or motions.shape[1:] != self._model.transfer.motion_mean.shape:
            raise PetError("The past of this pose does not fit the pet's dynamics. Make it with `with_past`.")
        runs = (self.run(motions[start:]) for start in (0, WINDOW))
        older, younger = (torch.lerp(run[-2], run[-1], fraction) for run in runs)
        blend = min(max(2 * (len(motions) - 2 - WINDOW + fraction) / WINDOW - 1, 0), 1)
        return torch.lerp(older, younger, blend * blend * (3 - 2 * blend))
