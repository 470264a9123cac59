"""From the past of the carrying bones to the hair's state. See `interchange/history.py` for the runs."""

import hashlib

import numpy as np
import torch
from torch import Tensor

from neuralpets_core.dynamics.history import LEAD, WINDOW
from neuralpets_core.errors import PetError

from .networks import HairModel


def bone_motions(past: np.ndarray) -> np.ndarray:
    """(T - 2, carriers * MOTIONS) from (T, carriers, 4, 4). All is in each bone's own frame."""
    linear, places = past[..., :3, :3], past[..., :3, 3:]
    inverse = linear.swapaxes(-1, -2) / np.square(linear).sum(axis=-2)[..., None].clip(1e-30)
    turns = inverse[1:] @ linear[:-1]
    spins = (turns - turns.swapaxes(-1, -2))[..., (1, 2, 0), (2, 0, 1)] / 2
    steps = np.diff(places, axis=0)
    speeds, surges = ((inverse[2:] @ each)[..., 0] for each in (steps[1:], np.diff(steps, axis=0)))
    down = -linear[2:, :, 2] / np.linalg.norm(linear[2:], axis=-2).clip(1e-15)
    parts = speeds, spins[1:], surges, np.diff(spins, axis=0), down
    return np.concatenate(parts, axis=-1).reshape(len(speeds), -1).astype(np.float32)


class Playback:
    """States are remembered by the motions that led to them, so playing on costs two steps a frame."""

    def __init__(self, model: HairModel, denoise: bool = True) -> None:
        self._model, self._denoise = model, denoise
        self.most_remembered = 4096
        self._remembered: dict[bytes, Tensor] = {}

    @torch.no_grad()
    def run(self, motions: np.ndarray) -> list[Tensor]:
        """The state after each motion, from calm."""
        states, key = [self._model.calm] * 2, b""
        for motion in motions:
            key = hashlib.blake2b(key + motion.tobytes(), digest_size=16).digest()
            state = self._remembered.pop(key, None)
            if state is None:
                state = self._model.step(states[-1], states[-2], torch.from_numpy(motion), self._denoise)
            self._remembered[key] = state
            states.append(state)
            if len(self._remembered) > self.most_remembered:
                del self._remembered[next(iter(self._remembered))]
        return states[2:]

    def state(self, past: np.ndarray, share: float) -> Tensor:
        """`share` of the way from the last step but one to the last."""
        motions = (
            bone_motions(past) if past.ndim == 4 and WINDOW + LEAD + 2 <= len(past) <= 3 * WINDOW else None
        )
        if motions is None or motions.shape[1:] != self._model.transfer.motion_mean.shape:
            raise PetError("The past of this pose does not fit the pet's dynamics. Make it with `with_past`.")
        runs = (self.run(motions[start:]) for start in (0, WINDOW))
        older, younger = (torch.lerp(run[-2], run[-1], share) for run in runs)
        blend = min(max(2 * (len(motions) - 2 - WINDOW + share) / WINDOW - 1, 0), 1)
        return torch.lerp(older, younger, blend * blend * (3 - 2 * blend))
