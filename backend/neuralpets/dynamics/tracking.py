"""State compression: the autoencoder as a tracker (NeuWigs, 3.1)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from neuralpets_core.progress import Progress, Report

from .networks import STATE_SIZE, HairModel, kl_divergence
from .point_clouds import CLOUD_POINTS, MATCH_WEIGHTS, RestHair, TakeClouds

_BATCH, _ENCODED_POINTS, _MATCHED_POINTS = 8, 512, 768
_DIRECTION, _FLOW, _CYCLE, _KL, _SMOOTH = 0.03, 6.0, 0.01, 2e-5, 0.02


def _initialise(model: HairModel, clouds: Tensor, resting: RestHair) -> None:
    """The first states are the principal components of the untrained PointNet's features."""
    tracked, encoder = torch.from_numpy(resting.tracked), model.encoder
    model.decoder.resting[:] = tracked[:, :6]
    model.decoder.freedom[:] = tracked[:, 6:].repeat_interleave(3, dim=1)
    subset, rest = clouds[:: len(clouds) // 200 + 1, :1024, :6], torch.from_numpy(resting.cloud[:, :6])
    encoder.spread[:] = encoder.pooled(subset, rest).std(dim=0).square().mean().sqrt().clamp(1e-5)
    _, singular_values, axes = torch.linalg.svd(
        encoder.pooled(subset, rest) / len(subset) ** 0.5, full_matrices=False
    )
    encoder.head.weight.zero_()
    encoder.head.weight[:STATE_SIZE] = axes[:STATE_SIZE] / (
        singular_values[:STATE_SIZE, None] + 0.1 * singular_values[0]
    )
    encoder.head.bias[:] = torch.tensor([0.0, -3.0]).repeat_interleave(STATE_SIZE)


def _geometry_loss(tracked: Tensor, cloud: Tensor) -> Tensor:
    """Chamfer, direction and flow, both ways, for tracked points at a frame and at its next and last."""
    predicted = torch.cat(
        [tracked[0], *(other[..., :3] - tracked[0, ..., :3] for other in tracked[1:])], dim=-1
    )
    match_weights = torch.tensor(MATCH_WEIGHTS)
    distances = torch.cdist(predicted[..., :6].detach() * match_weights, cloud[..., :6] * match_weights)
    weights = torch.tensor([1, _DIRECTION, _FLOW, _FLOW]).repeat_interleave(3)
    to_cloud = predicted - cloud.take_along_dim(distances.min(dim=2).indices[..., None], dim=1)
    to_predicted = cloud - predicted.take_along_dim(distances.min(dim=1).indices[..., None], dim=1)
    return (to_cloud.square() @ weights).mean() + (to_predicted.square() @ weights).mean()


def train_tracker(
    model: HairModel, takes: Sequence[TakeClouds], resting: RestHair, steps: int, report: Report
) -> None:
    clouds = torch.cat([take.clouds for take in takes])
    inner = torch.cat(
        [torch.tensor([False] + [True] * (len(take.clouds) - 2) + [False]) for take in takes]
    ).nonzero()[:, 0]
    with torch.no_grad():
        _initialise(model, clouds, resting)
    encoder, decoder, rest = model.encoder, model.decoder, torch.from_numpy(resting.cloud[:, :6])
    neighbours = (
        torch.cdist(decoder.resting[:, :3], decoder.resting[:, :3]).topk(5, largest=False).indices[:, 1:]
    )
    groups = [(encoder.each, 3e-4), (encoder.head, 2e-3), (decoder, 8e-3)]
    optimiser = torch.optim.Adam(
        [{"params": part.parameters(), "peak": rate} for part, rate in groups], fused=True
    )
    for step in range(steps):
        for group in optimiser.param_groups:
            group["lr"] = group["peak"] * (0.51 + 0.49 * math.cos(math.pi * step / steps))
        frames = inner[torch.randint(len(inner), (_BATCH,))]
        first = int(torch.randint(CLOUD_POINTS - _MATCHED_POINTS, ()))
        inputs = clouds[frames + torch.tensor([[0], [1], [-1]]), first : first + _ENCODED_POINTS, :6]
        distributions = encoder(inputs, rest[step % 8 :: 8])
        mean, log_deviation = distributions.split(STATE_SIZE, dim=-1)
        # The three frames share their noise, which would otherwise count as flow.
        displacements = decoder.displacements(mean + log_deviation.exp() * torch.randn(_BATCH, STATE_SIZE))
        loss = _geometry_loss(
            decoder.resting + decoder.freedom * displacements,
            clouds[frames, CLOUD_POINTS - first - _MATCHED_POINTS : CLOUD_POINTS - first],
        )
        differences = displacements[0, :, :, None] - displacements[0][:, neighbours]
        loss = loss + _SMOOTH * differences.square().sum(-1).mean()
        loss = loss + _CYCLE * (model.denoised(mean[0].detach()) - mean[0].detach()).square().mean()
        optimiser.zero_grad()
        (loss + _KL * kl_divergence(distributions)).backward()
        optimiser.step()
        report(Progress("Tracking the hair", step + 1, steps, f"loss {float(loss.detach()):.4f}"))


@torch.no_grad()
def encoded(model: HairModel, take: TakeClouds, resting: RestHair) -> Tensor:
    """(T, 2 STATE_SIZE), from whole clouds."""
    rest = torch.from_numpy(resting.cloud[:, :6])
    return torch.cat([model.encoder(part[..., :6], rest) for part in take.clouds.split(16)])
