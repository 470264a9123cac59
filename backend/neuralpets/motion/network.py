"""The controller's networks in torch, for training. `MotionModel` runs the same weights in numpy."""

from itertools import pairwise

import numpy as np
import torch
from torch import nn


class MixtureOfExperts(nn.Module):
    """Three layers whose weights are a blend of several experts'. With one expert it is a plain network."""

    mean: torch.Tensor
    scale: torch.Tensor

    def __init__(self, samples: np.ndarray, width: int, outputs: int, experts: int = 1) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(samples.mean(axis=0), dtype=torch.float32))
        # The floor keeps an input that hardly varied in the clips from swamping the rest in playback.
        self.register_buffer("scale", torch.tensor(np.maximum(samples.std(axis=0), 0.1), dtype=torch.float32))
        sizes = list(pairwise((samples.shape[1], width, width, outputs)))
        gains = (1.4, 1.4, 0.1)
        self.weights = nn.ParameterList(
            torch.randn(ins, experts * outs) * gain / ins**0.5
            for (ins, outs), gain in zip(sizes, gains, strict=True)
        )
        self.biases = nn.ParameterList(torch.zeros(experts * outs) for _, outs in sizes)
        self._experts = experts

    def forward(self, inputs: np.ndarray, shares: torch.Tensor | None = None) -> torch.Tensor:
        values = (torch.from_numpy(inputs.astype(np.float32)) - self.mean) / self.scale
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = torch.addmm(bias, nn.functional.silu(values) if layer else values, weight)
            if shares is not None:
                values = (values.view(len(values), self._experts, -1) * shares[..., None]).sum(dim=1)
        return values

    def arrays(self) -> dict[str, np.ndarray]:
        tensors = {"mean": self.mean, "scale": self.scale}
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            tensors[f"weight{layer}"] = weight.view(len(weight), self._experts, -1).transpose(0, 1)
            tensors[f"bias{layer}"] = bias.view(self._experts, -1)
        return {name: tensor.detach().numpy().copy() for name, tensor in tensors.items()}


class ControllerNetworks(nn.Module):
    """Built from samples of each network's input, which set its normalisation."""

    output_scale: torch.Tensor

    def __init__(
        self,
        phase_inputs: np.ndarray,
        gating_inputs: np.ndarray,
        expert_inputs: np.ndarray,
        changes: np.ndarray,
        experts: int,
        width: int,
    ) -> None:
        super().__init__()
        self.rhythm = MixtureOfExperts(phase_inputs, 160, 4)
        self.gating = MixtureOfExperts(gating_inputs, 32, experts)
        self.experts = MixtureOfExperts(expert_inputs, width, changes[0].size, experts)
        self.register_buffer("output_scale", torch.tensor(changes.std(axis=0) + 0.01, dtype=torch.float32))

    def phase_advance(self, phase_input: np.ndarray) -> torch.Tensor:
        return self.rhythm(phase_input) / 10

    def pose_change(self, gating_input: np.ndarray, expert_input: np.ndarray) -> torch.Tensor:
        shares = self.gating(gating_input).softmax(dim=1)
        return self.experts(expert_input, shares).view(len(shares), -1, 3) * self.output_scale

    def arrays(self) -> dict[str, np.ndarray]:
        blends = {"rhythm": self.rhythm, "gating": self.gating, "experts": self.experts}
        found = {
            f"{name}.{key}": array for name, blend in blends.items() for key, array in blend.arrays().items()
        }
        return found | {"output_scale": self.output_scale.numpy().copy()}
