"""Training the temporal transfer module (NeuWigs, 3.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import cosine_similarity

from neuralpets_core.dynamics.history import WINDOW
from neuralpets_core.progress import Progress, Report

from .networks import MOTIONS, STATE, HairModel, divergence

_BATCH, _ROLLOUT = 12, 10
_COSINE, _POINTS, _KL = 0.01, 150.0, 1e-4
_RIDGE = 2e-3
_STILL = 12  # frames added before each take, in which nothing moves


@dataclass(frozen=True)
class TransferSettings:
    """The switches are for ablations."""

    steps: int = 500
    cosine: bool = True
    cycle: bool = True
    gravity: bool = True


def _start(model: HairModel, states: Tensor, motions: Tensor, frames: Tensor, gravity: bool) -> None:
    """Ridge regression from one step to the next, which for gentle swings is most of the answer."""
    transfer, groups = model.transfer, motions.unflatten(1, (-1, MOTIONS // 3, 3))
    spreads = groups.var(dim=0).mean(dim=(0, 2), keepdim=True).sqrt()
    gains = (1 / spreads.clamp(1e-12)) * (spreads > 1e-9) * torch.tensor([1, 1, 1, 1, gravity])[:, None]
    transfer.motion_mean[:], transfer.motion_gain[:] = (
        motions.mean(dim=0),
        gains.expand_as(groups[0]).flatten(),
    )
    means = states[:, :STATE]
    inputs = torch.nn.functional.pad(
        transfer.inputs(means[frames - 1], means[frames - 2], motions[frames]), (0, 1), value=1
    )
    weights = torch.linalg.solve(
        inputs.T @ inputs + _RIDGE * len(inputs) * torch.eye(inputs.shape[1]), inputs.T @ states[frames]
    )
    transfer.linear.weight[:], transfer.linear.bias[:] = weights[:-1].T, weights[-1]
    low, high = means.aminmax(dim=0)
    model.bounds[:] = torch.stack([low - 0.15 * (high - low), high + 0.15 * (high - low)])


def _loss(model: HairModel, predicted: Tensor, wanted: Tensor, cosine: bool) -> Tensor:
    ours, theirs = ((each[..., :STATE], each[..., STATE:].exp()) for each in (predicted, wanted))
    loss = _POINTS * (model.decoder(ours[0]) - model.decoder(theirs[0]))[
        ..., :3
    ].square().mean() + _KL * divergence(predicted)
    for first, second in zip(ours, theirs, strict=True):
        loss = (
            loss
            + (first - second).square().mean()
            - _COSINE * cosine * cosine_similarity(first, second, dim=-1).mean()
        )
    return loss


def train_transfer(
    model: HairModel,
    encodings: Sequence[Tensor],
    motions: Sequence[Tensor],
    settings: TransferSettings,
    report: Report,
) -> None:
    """For each take, the encodings of its clouds and its bones' motions. It learns on its own output."""
    padded = [torch.arange(-_STILL, len(take)).clamp(0) for take in encodings]
    states, drives = (
        torch.cat([take[rows] for take, rows in zip(part, padded, strict=True)])
        for part in (encodings, motions)
    )
    left = torch.cat([torch.arange(len(rows), 0, -1) * (torch.arange(len(rows)) >= 2) for rows in padded])
    starts = (left >= _ROLLOUT).nonzero()[:, 0]
    model.requires_grad_(False)
    _start(model, states, drives, left.nonzero()[:, 0], settings.gravity)
    optimiser = torch.optim.Adam(model.transfer.requires_grad_().parameters(), fused=True)
    for step in range(settings.steps):
        optimiser.param_groups[0]["lr"] = 1.5e-3 * (0.51 + 0.49 * math.cos(math.pi * step / settings.steps))
        frames, predicted = starts[torch.randint(len(starts), (_BATCH,))], []
        before, last = states[frames - 2, :STATE], states[frames - 1, :STATE]
        for ahead in range(_ROLLOUT):
            predicted.append(model.transfer(last, before, drives[frames + ahead]))
            mean, log_deviation = predicted[-1].split(STATE, dim=-1)
            before, last = (
                last,
                mean + 0.3 * log_deviation.detach().clamp(max=-1).exp() * torch.randn_like(mean),
            )
            if settings.cycle:  # half go on from their own tracked points, as playback does
                last = torch.cat([model.denoised(last[: _BATCH // 2]), last[_BATCH // 2 :]])
        optimiser.zero_grad()
        loss = _loss(
            model, torch.stack(predicted), states[frames + torch.arange(_ROLLOUT)[:, None]], settings.cosine
        )
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.transfer.parameters(), 1)
        optimiser.step()
        report(
            Progress("Learning its dynamics", step + 1, settings.steps, f"loss {float(loss.detach()):.4f}")
        )
    model.requires_grad_(False)
    # Playback starts where the model itself comes to rest, in the first take's first pose.
    before = last = states[0, :STATE]
    for _ in range(4 * WINDOW):
        before, last = last, model.step(last, before, drives[0])
    model.calm[:] = last
