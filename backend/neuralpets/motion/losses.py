"""The two losses. Both teach the networks to recover from their own errors, so long playback is stable."""

import numpy as np
import torch
from torch.nn.functional import smooth_l1_loss

from neuralpets_core.motion import features
from neuralpets_core.motion.figure import LANDMARKS, TOES

from .examples import TrainingSet
from .network import ControllerNetworks

BATCH = 192
_ROLLOUTS = 16 * BATCH
_MEAN_ROLLOUT_STEPS = 30
_POSE_PULL = 0.35  # the share of an error to make good in one step
_PHASE_PULL = 0.25


def _tensor(array: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(array.astype(np.float32))


class RolloutLosses:
    """Rollouts follow the clips on the network's own output. The target leads back towards the clip."""

    def __init__(self, examples: TrainingSet, seed: int) -> None:
        self._examples = examples
        self._cumulative = np.cumsum(examples.probabilities)
        self.random = np.random.default_rng(seed)
        self.rows = self._draw(_ROLLOUTS)
        self.poses = examples.poses[self.rows]

    def _draw(self, count: int) -> np.ndarray:
        return np.searchsorted(self._cumulative, self.random.uniform(1e-12, self._cumulative[-1], count))

    def new_networks(self, experts: int, width: int) -> ControllerNetworks:
        data, rows = self._examples, self.rows
        phases, control = data.phases[rows + 1], data.controls[rows + 1]
        swinging = features.swing_share(phases, phases - data.phases[rows])
        return ControllerNetworks(
            features.phase_input(self.poses, phases, control),
            features.gating_input(phases, control),
            features.expert_input(self.poses, phases, phases - data.phases[rows], control),
            data.poses[rows + 1] - features.carried(self.poses, data.steps[rows + 1], swinging),
            experts,
            width,
        )

    def phase_loss(self, networks: ControllerNetworks) -> torch.Tensor:
        """With noise on the phases and toes, so that each leg learns its timing from the others."""
        data, rows = self._examples, self._draw(2 * BATCH)
        noise = self.random.choice([0.005, 0.03, 0.1], (len(rows), 1)) * self.random.normal(
            size=(len(rows), 4)
        )
        poses = data.poses[rows]
        poses[:, TOES] += self.random.normal(0.0, 0.1, (len(rows), 4, 3))
        inputs = features.phase_input(poses, data.phases[rows] + noise, data.controls[rows + 1])
        wanted = data.phases[rows + 1] - data.phases[rows] - _PHASE_PULL * noise
        return 10 * smooth_l1_loss(networks.phase_advance(inputs), _tensor(wanted), beta=0.02)

    def pose_loss(self, networks: ControllerNetworks, iteration: int) -> torch.Tensor:
        data = self._examples
        turn = slice(iteration * BATCH % _ROLLOUTS, iteration * BATCH % _ROLLOUTS + BATCH)
        rows, poses = self.rows[turn], self.poses[turn]
        phases, control, step = data.phases[rows + 1], data.controls[rows + 1], data.steps[rows + 1]
        advance = phases - data.phases[rows]
        swinging = features.swing_share(phases, advance)
        mobility = features.mobility(swinging, control, poses.shape[1])
        change = _tensor(mobility) * networks.pose_change(
            features.gating_input(phases, control), features.expert_input(poses, phases, advance, control)
        )
        start, true_start = (features.carried(each, step, swinging) for each in (poses, data.poses[rows]))
        # A planted toe is hardly pulled: it waits for its next swing to get back in place.
        wanted = data.poses[rows + 1] - true_start + _POSE_PULL * mobility**1.5 * (true_start - start)
        scale = networks.output_scale
        loss = smooth_l1_loss(change / scale, _tensor(wanted) / scale, beta=0.3)

        rows, poses = rows + 1, start + change.detach().numpy()
        lost = np.abs(poses - data.poses[rows])[:, :LANDMARKS].max(axis=(1, 2)) > 1.0
        done = lost | (data.probabilities[rows] == 0) | (self.random.random(BATCH) < 1 / _MEAN_ROLLOUT_STEPS)
        rows[done] = self._draw(done.sum())
        fresh = data.poses[rows[done]]
        fresh[:, TOES, :2] += self.random.normal(size=(len(fresh), 4, 2)) * self.random.choice(
            [0.0, 0.05, 0.2], (len(fresh), 1, 1)
        )
        poses[done] = fresh + self.random.normal(size=fresh.shape) * self.random.uniform(
            0, 0.06, (len(fresh), 1, 1)
        )
        self.rows[turn], self.poses[turn] = rows, poses
        return loss
