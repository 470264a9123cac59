"""The fur shader in torch. This is what trains, and the specification of fur_shader.h.

Light that leaves a point has crossed its own strand, some number of the strands nearby, and perhaps met the
skin. So each colour channel is a polynomial in those three colours, and the networks give its weights from
geometry alone. That is why one shader fits fur of any colour, and is linear in the light.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from ..kernels.layout import FUR_HIDDEN, LIGHT_INPUTS, MAX_LOG_WEIGHT, POINT_INPUTS, SHADOWED_TERMS, TERMS
from . import columns

FEATURE_COUNT = columns.FEATURES.stop - columns.FEATURES.start  # the last inputs of a point
_LOBES = 3

# Each term's powers of the point's own colour, the fur nearby, and the skin nearby. The first three are the
# direct lobes: R, TT and TRT on a hair, and specular and diffuse on the skin. The last three reach into the
# skin's shadow.
TERM_POWERS = (
    *((0, 0, 0), (1, 0, 0), (2, 0, 0)),
    *((0, 0, 0), (0, 2, 0), (0, 2, 1), (1, 0, 0), (1, 1, 0), (1, 3, 0), (1, 8, 0), (1, 1, 1), (1, 4, 1)),
    (1, 20, 0),
    *((1, 8, 0), (1, 4, 1), (1, 8, 2)),
)


@dataclass(frozen=True, eq=False)
class ShaderInputs:
    """For N shading points. Tensors with colour have the points last, which is much the faster order."""

    point: Tensor  # (POINT_INPUTS, N)
    terms: Tensor  # (3, TERMS, N)
    metallic: Tensor  # (N,)
    light_points: Tensor  # (M,): for each pair of a point and a light that reaches it, the point
    light: Tensor  # (LIGHT_INPUTS, M)
    gates: Tensor  # (4, M): of the three lobes, and of the other shadowed terms
    irradiance: Tensor  # (3, M)
    metal_highlight: Tensor  # (M,)


def colour_terms(own: Tensor, fur: Tensor, skin: Tensor) -> Tensor:
    """(3, TERMS, N) from three (3, N) colours. High powers have a floor, since denormal numbers are slow."""
    powers = [
        {power: (colour.clamp(min=0.1) if power >= 4 else colour) ** power for power in set(column) if power}
        for colour, column in zip((own, fur, skin), zip(*TERM_POWERS, strict=True), strict=True)
    ]
    terms = own.new_ones(3, TERMS, own.shape[1])
    for index, term in enumerate(TERM_POWERS):
        for table, power in zip(powers, term, strict=True):
            if power:
                terms[:, index] *= table[power]
    return terms


def _dense(layer: nn.Linear, inputs: Tensor) -> Tensor:
    return (
        layer.weight @ inputs
        if layer.bias is None
        else torch.addmm(layer.bias[:, None], layer.weight, inputs)
    )


class FurShader(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.ambient_first = nn.Linear(POINT_INPUTS, FUR_HIDDEN)
        self.ambient_second = nn.Linear(FUR_HIDDEN, FUR_HIDDEN)
        self.ambient_last = nn.Linear(FUR_HIDDEN, TERMS)
        self.point_first = nn.Linear(POINT_INPUTS, FUR_HIDDEN)
        self.light_first = nn.Linear(LIGHT_INPUTS, FUR_HIDDEN, bias=False)
        self.light_second = nn.Linear(FUR_HIDDEN, FUR_HIDDEN)
        self.light_last = nn.Linear(FUR_HIDDEN, TERMS)

    def kernel_weights(self) -> Tensor:
        """`FurShaderWeights` of fur_shader.h."""
        return torch.cat([parameter.detach().t().flatten() for parameter in self.parameters()])

    def ambient_response(self, inputs: ShaderInputs) -> tuple[Tensor, Tensor]:
        """(3, N) colours under an even sky of 1, and (3, N) weights of the light's directions."""
        hidden = _dense(self.ambient_second, _dense(self.ambient_first, inputs.point).relu_()).relu_()
        mix, log_weights = _dense(self.ambient_last, hidden).split([_LOBES, TERMS - _LOBES])
        return (inputs.terms[:, _LOBES:] * log_weights.clamp(max=MAX_LOG_WEIGHT).exp()).sum(dim=1), mix

    @staticmethod
    def ambient_radiance(ambient: Tensor, mix: Tensor) -> Tensor:
        """`ambient` is (4, 3, N): the mean radiance, and its change towards those directions."""
        return torch.maximum(ambient[0] + (ambient[1:] * mix[:, None]).sum(dim=0), 0.1 * ambient[0])

    def direct(self, inputs: ShaderInputs) -> Tensor:
        """(3, N): the sum of what the lights give."""
        points, count = inputs.light_points, inputs.point.shape[1]
        point, terms, metallic = inputs.point, inputs.terms, inputs.metallic
        # Finding this out on a GPU would mean waiting for it.
        one_each = points.is_cpu and len(points) == count and bool((points[1:] > points[:-1]).all())
        if not one_each:
            point, terms, metallic = (table.index_select(-1, points) for table in (point, terms, metallic))
        hidden = _dense(self.point_first, point).addmm_(self.light_first.weight, inputs.light).relu_()
        log_weights = _dense(self.light_last, _dense(self.light_second, hidden).relu_())
        gates = inputs.gates.new_ones(TERMS, len(points))
        gates[:_LOBES], gates[_LOBES:SHADOWED_TERMS] = inputs.gates[:_LOBES], inputs.gates[_LOBES]
        gates[1] *= 1 - metallic
        colours = (terms * (log_weights.clamp(max=MAX_LOG_WEIGHT).exp() * gates)).sum(dim=1)
        colours = (colours + terms[:, 1] * metallic * inputs.metal_highlight) * inputs.irradiance
        return colours if one_each else colours.new_zeros(3, count).index_add_(1, points, colours)
