"""Learning the pose prior from clips."""

from collections.abc import Sequence

import torch
from torch import nn

from neuralpets_core.motion.figure import Clip
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.examples import example_angles
from ..body.limits import usual_bends
from ..body.model import default_body
from .prior import ANGLES, HIDDEN, LATENT, PosePrior

STEPS = 2500
_DECODER_SPREAD = 0.5  # of a joint's usual bend
_NOISE = 0.5  # so that a pose unlike the clips' still finds the nearest one


def train_prior(
    clips: Sequence[Clip], steps: int = STEPS, seed: int = 0, report: Report = ignore_progress
) -> PosePrior:
    bones = default_body().bones
    poses = torch.from_numpy(example_angles(clips, bones) / usual_bends(bones)).float()
    torch.manual_seed(seed)
    enter, mean, spread = nn.Linear(ANGLES, HIDDEN), nn.Linear(HIDDEN, LATENT), nn.Linear(HIDDEN, LATENT)
    expand, leave = nn.Linear(LATENT, HIDDEN), nn.Linear(HIDDEN, ANGLES)
    optimiser = torch.optim.Adam(nn.ModuleList([enter, mean, spread, expand, leave]).parameters(), fused=True)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = 6e-3 * (1 - step / steps)
        batch = poses[torch.randint(len(poses), (128,))]
        hidden = enter(batch + _NOISE * torch.randn_like(batch)).tanh()
        code, log_spread = mean(hidden), spread(hidden)
        decoded = leave(expand(code + log_spread.exp() * torch.randn_like(code)).tanh())
        divergence = (code.square() + (2 * log_spread).exp() - 1 - 2 * log_spread).sum()
        optimiser.zero_grad()
        ((decoded - batch).square().sum() / _DECODER_SPREAD**2 + divergence).backward()
        optimiser.step()
        report(Progress("Training the prior", step + 1, steps))
    layers = (torch.cat([each.weight.T, each.bias[None]]) for each in (enter, mean, expand, leave))
    return PosePrior(tuple(layer.detach().double().numpy() for layer in layers))
