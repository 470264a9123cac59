"""Learning the pose prior from clips."""

from collections.abc import Sequence

import torch
from torch import nn

from neuralpets_core.motion.figure import Clip
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.clip_poses import clip_joint_angles
from ..body.joint_limits import angle_spreads
from ..body.model import default_body
from .prior import ANGLES, HIDDEN, LATENT, PosePrior

STEPS = 2500
_DECODER_SIGMA = 0.5  # of a joint's spread
_NOISE = 0.5  # denoising makes it map an unfamiliar pose to the nearest familiar one


def train_prior(
    clips: Sequence[Clip], steps: int = STEPS, seed: int = 0, report: Report = ignore_progress
) -> PosePrior:
    bones = default_body().bones
    poses = torch.from_numpy(clip_joint_angles(clips, bones) / angle_spreads(bones)).float()
    torch.manual_seed(seed)
    encoder, to_mean, to_log_sigma = (
        nn.Linear(ANGLES, HIDDEN),
        nn.Linear(HIDDEN, LATENT),
        nn.Linear(HIDDEN, LATENT),
    )
    decoder, to_angles = nn.Linear(LATENT, HIDDEN), nn.Linear(HIDDEN, ANGLES)
    optimiser = torch.optim.Adam(
        nn.ModuleList([encoder, to_mean, to_log_sigma, decoder, to_angles]).parameters(), fused=True
    )
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = 6e-3 * (1 - step / steps)
        batch = poses[torch.randint(len(poses), (128,))]
        hidden = encoder(batch + _NOISE * torch.randn_like(batch)).tanh()
        code, log_sigma = to_mean(hidden), to_log_sigma(hidden)
        decoded = to_angles(decoder(code + log_sigma.exp() * torch.randn_like(code)).tanh())
        divergence = (code.square() + (2 * log_sigma).exp() - 1 - 2 * log_sigma).sum()
        optimiser.zero_grad()
        ((decoded - batch).square().sum() / _DECODER_SIGMA**2 + divergence).backward()
        optimiser.step()
        report(Progress("Training the prior", step + 1, steps))
    layers = (torch.cat([each.weight.T, each.bias[None]]) for each in (encoder, to_mean, decoder, to_angles))
    return PosePrior(tuple(layer.detach().double().numpy() for layer in layers))
