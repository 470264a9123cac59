"""State compression: the autoencoder as a tracker (NeuWigs, 3.1)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from neuralpets_core.progress import Progress, Report

from .networks import STATE, HairModel, divergence
from .point_clouds import CLOUD, MATCH_KEYS, Footage, Resting

_BATCH, _SEEN, _MATCHED = 8, 512, 768
_DIRECTION, _FLOW, _CYCLE, _KL, _SMOOTH = 0.03, 6.0, 0.01, 2e-5, 0.02


def _start(model: HairModel, clouds: Tensor, resting: Resting) -> None:
    """The first states are the principal components of what the untrained PointNet sees."""
    tracked, encoder = torch.from_numpy(resting.tracked), model.encoder
    model.decoder.resting[:], model.decoder.freedom[:] = (
        tracked[:, :6],
        tracked[:, 6:].repeat_interleave(3, dim=1),
    )
    some, rest = clouds[:: len(clouds) // 200 + 1, :1024, :6], torch.from_numpy(resting.cloud[:, :6])
    encoder.spread[:] = encoder.pooled(some, rest).std(dim=0).square().mean().sqrt().clamp(1e-5)
    _, sizes, axes = torch.linalg.svd(encoder.pooled(some, rest) / len(some) ** 0.5, full_matrices=False)
    encoder.head.weight.zero_()
    encoder.head.weight[:STATE] = axes[:STATE] / (sizes[:STATE, None] + 0.1 * sizes[0])
    encoder.head.bias[:] = torch.tensor([0.0, -3.0]).repeat_interleave(STATE)


def _geometry_loss(tracked: Tensor, cloud: Tensor) -> Tensor:
    """Chamfer, direction and flow, both ways, for tracked points at a frame and at its next and last."""
    ours = torch.cat([tracked[0], *(other[..., :3] - tracked[0, ..., :3] for other in tracked[1:])], dim=-1)
    keys = torch.tensor(MATCH_KEYS)
    apart = torch.cdist(ours[..., :6].detach() * keys, cloud[..., :6] * keys)
    weights = torch.tensor([1, _DIRECTION, _FLOW, _FLOW]).repeat_interleave(3)
    to_cloud = ours - cloud.take_along_dim(apart.min(dim=2).indices[..., None], dim=1)
    to_ours = cloud - ours.take_along_dim(apart.min(dim=1).indices[..., None], dim=1)
    return (to_cloud.square() @ weights).mean() + (to_ours.square() @ weights).mean()


def train_tracker(
    model: HairModel, takes: Sequence[Footage], resting: Resting, steps: int, report: Report
) -> None:
    clouds = torch.cat([take.clouds for take in takes])
    inner = torch.cat(
        [torch.tensor([False] + [True] * (len(take.clouds) - 2) + [False]) for take in takes]
    ).nonzero()[:, 0]
    with torch.no_grad():
        _start(model, clouds, resting)
    encoder, decoder, rest = model.encoder, model.decoder, torch.from_numpy(resting.cloud[:, :6])
    near = torch.cdist(decoder.resting[:, :3], decoder.resting[:, :3]).topk(5, largest=False).indices[:, 1:]
    groups = [(encoder.each, 3e-4), (encoder.head, 2e-3), (decoder, 8e-3)]
    optimiser = torch.optim.Adam(
        [{"params": part.parameters(), "peak": rate} for part, rate in groups], fused=True
    )
    for step in range(steps):
        for group in optimiser.param_groups:
            group["lr"] = group["peak"] * (0.51 + 0.49 * math.cos(math.pi * step / steps))
        frames, first = inner[torch.randint(len(inner), (_BATCH,))], int(torch.randint(CLOUD - _MATCHED, ()))
        seen = clouds[frames + torch.tensor([[0], [1], [-1]]), first : first + _SEEN, :6]
        distributions = encoder(seen, rest[step % 8 :: 8])
        mean, log_deviation = distributions.split(STATE, dim=-1)
        # One noise for the three frames, or it would pass for flow.
        swings = decoder.swings(mean + log_deviation.exp() * torch.randn(_BATCH, STATE))
        loss = _geometry_loss(
            decoder.resting + decoder.freedom * swings,
            clouds[frames, CLOUD - first - _MATCHED : CLOUD - first],
        )
        loss = loss + _SMOOTH * (swings[0, :, :, None] - swings[0][:, near]).square().sum(-1).mean()
        loss = loss + _CYCLE * (model.denoised(mean[0].detach()) - mean[0].detach()).square().mean()
        optimiser.zero_grad()
        (loss + _KL * divergence(distributions)).backward()
        optimiser.step()
        report(Progress("Tracking the hair", step + 1, steps, f"loss {float(loss.detach()):.4f}"))


@torch.no_grad()
def encoded(model: HairModel, take: Footage, resting: Resting) -> Tensor:
    """(T, 2 STATE), from whole clouds."""
    rest = torch.from_numpy(resting.cloud[:, :6])
    return torch.cat([model.encoder(part[..., :6], rest) for part in take.clouds.split(16)])
