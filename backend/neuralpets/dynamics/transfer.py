"""Training the temporal transfer module (NeuWigs, 3.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import cosine_similarity

from neuralpets_core.dynamics.history import WINDOW
from neuralpets_core.progress import Progress, Report

from .networks import MOTION_SIZE, STATE_SIZE, HairModel, kl_divergence

_BATCH, _ROLLOUT = 12, 10
_COSINE, _POINTS, _KL = 0.01, 150.0, 1e-4
_RIDGE = 2e-3
_PADDING_FRAMES = 12  # frames added before each take, in which nothing moves


@dataclass(frozen=True)
class TransferSettings:
    """The switches are for ablations."""

    steps: int = 500
    cosine: bool = True
    cycle: bool = True
    gravity: bool = True


def _initialise(model: HairModel, states: Tensor, motions: Tensor, frames: Tensor, gravity: bool) -> None:
    """Ridge regression from one step to the next, since small motions are nearly linear."""
    transfer, groups = model.transfer, motions.unflatten(1, (-1, MOTION_SIZE // 3, 3))
    deviations = groups.var(dim=0).mean(dim=(0, 2), keepdim=True).sqrt()
    gains = (1 / deviations.clamp(1e-12)) * (deviations > 1e-9) * torch.tensor([1, 1, 1, 1, gravity])[:, None]
    transfer.motion_mean[:] = motions.mean(dim=0)
    transfer.motion_gain[:] = gains.expand_as(groups[0]).flatten()
    means = states[:, :STATE_SIZE]
    inputs = torch.nn.functional.pad(
        transfer.inputs(means[frames - 1], means[frames - 2], motions[frames]), (0, 1), value=1
    )
    weights = torch.linalg.solve(
        inputs.T @ inputs + _RIDGE * len(inputs) * torch.eye(inputs.shape[1]), inputs.T @ states[frames]
    )
    transfer.linear.weight[:], transfer.linear.bias[:] = weights[:-1].T, weights[-1]
    low, high = means.aminmax(dim=0)
    model.bounds[:] = torch.stack([low - 0.15 * (high - low), high + 0.15 * (high - low)])


def _loss(model: HairModel, predicted: Tensor, target: Tensor, cosine: bool) -> Tensor:
    predicted_parts, target_parts = (
        (each[..., :STATE_SIZE], each[..., STATE_SIZE:].exp()) for each in (predicted, target)
    )
    errors = model.decoder(predicted_parts[0]) - model.decoder(target_parts[0])
    loss = _POINTS * errors[..., :3].square().mean() + _KL * kl_divergence(predicted)
    for first, second in zip(predicted_parts, target_parts, strict=True):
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
    """For each take, the encodings of its clouds and its bones' motions. Trains on its own rollouts."""
    padded = [torch.arange(-_PADDING_FRAMES, len(take)).clamp(0) for take in encodings]
    states, inputs = (
        torch.cat([take[rows] for take, rows in zip(part, padded, strict=True)])
        for part in (encodings, motions)
    )
    remaining = torch.cat(
        [torch.arange(len(rows), 0, -1) * (torch.arange(len(rows)) >= 2) for rows in padded]
    )
    starts = (remaining >= _ROLLOUT).nonzero()[:, 0]
    model.requires_grad_(False)
    _initialise(model, states, inputs, remaining.nonzero()[:, 0], settings.gravity)
    optimiser = torch.optim.Adam(model.transfer.requires_grad_().parameters(), fused=True)
    for step in range(settings.steps):
        optimiser.param_groups[0]["lr"] = 1.5e-3 * (0.51 + 0.49 * math.cos(math.pi * step / settings.steps))
        frames, predicted = starts[torch.randint(len(starts), (_BATCH,))], []
        previous, last = states[frames - 2, :STATE_SIZE], states[frames - 1, :STATE_SIZE]
        for ahead in range(_ROLLOUT):
            predicted.append(model.transfer(last, previous, inputs[frames + ahead]))
            mean, log_deviation = predicted[-1].split(STATE_SIZE, dim=-1)
            previous, last = (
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
    previous = last = states[0, :STATE_SIZE]
    for _ in range(4 * WINDOW):
        previous, last = last, model.step(last, previous, inputs[0])
    model.calm[:] = last
