"""The autoencoder of the hair's state, and the temporal transfer module.

All work in rest space, centred on the hair and in units of its length.
"""

import torch
from torch import Tensor, nn

STATE, TRACKED = 12, 160
MOTIONS = 15  # for each carrying bone: its motion, the change in that, and gravity
_FEATURES, _HIDDEN = 64, 64
_MAX_SPREADS = 5.0  # beyond what training saw, such as a cut, a motion counts as no stronger


def _residual(inputs: int, outputs: int) -> nn.Sequential:
    layers = nn.Linear(inputs, _HIDDEN), nn.Linear(_HIDDEN, outputs)
    for values in layers[1].parameters():
        nn.init.zeros_(values)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1])


class Encoder(nn.Module):
    """A PointNet. It pools by the mean, which a cloud's random sampling disturbs less than the maximum."""

    spread: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.each = nn.Sequential(
            nn.Linear(6, _FEATURES), nn.ReLU(), nn.Linear(_FEATURES, _FEATURES), nn.ReLU()
        )
        self.head = nn.Linear(_FEATURES, 2 * STATE)
        self.register_buffer("spread", torch.ones(_FEATURES))

    def pooled(self, clouds: Tensor, resting: Tensor) -> Tensor:
        """Of places and directions (..., N, 6), against a cloud of the same kind at rest."""
        return (self.each(clouds).mean(dim=-2) - self.each(resting).mean(dim=-2)) / self.spread

    def forward(self, clouds: Tensor, resting: Tensor) -> Tensor:
        """The state's mean, then the logarithm of its deviation."""
        return self.head(self.pooled(clouds, resting))


class Decoder(nn.Module):
    """The tracked points of a state. Each moves from its rest by as much as it is free to: roots stay put."""

    resting: Tensor
    freedom: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.linear, self.more = nn.Linear(STATE, 6 * TRACKED), _residual(STATE, 6 * TRACKED)
        for values in self.linear.parameters():
            nn.init.zeros_(values)
        self.register_buffer("resting", torch.zeros(TRACKED, 6))
        self.register_buffer("freedom", torch.zeros(TRACKED, 6))

    def swings(self, states: Tensor) -> Tensor:
        """(..., TRACKED, 6): the change in place and direction that a tip would have there."""
        return 0.1 * (self.linear(states) + self.more(states)).unflatten(-1, (TRACKED, 6))

    def forward(self, states: Tensor) -> Tensor:
        return self.resting + self.freedom * self.swings(states)


class Transfer(nn.Module):
    """The next state. It is given the last two, where the paper's has one: a swing has a speed."""

    motion_mean: Tensor
    motion_gain: Tensor

    def __init__(self, carriers: int) -> None:
        super().__init__()
        inputs = 2 * STATE + MOTIONS * carriers
        self.linear, self.more = nn.Linear(inputs, 2 * STATE), _residual(inputs, 2 * STATE)
        self.register_buffer("motion_mean", torch.zeros(MOTIONS * carriers))
        self.register_buffer("motion_gain", torch.ones(MOTIONS * carriers))

    def inputs(self, last: Tensor, before: Tensor, motions: Tensor) -> Tensor:
        scaled = ((motions - self.motion_mean) * self.motion_gain).clamp(-_MAX_SPREADS, _MAX_SPREADS)
        return torch.cat([last, last - before, scaled], dim=-1)

    def forward(self, last: Tensor, before: Tensor, motions: Tensor) -> Tensor:
        inputs = self.inputs(last, before, motions)
        return self.linear(inputs) + self.more(inputs)


class HairModel(nn.Module):
    calm: Tensor
    bounds: Tensor

    def __init__(self, carriers: int) -> None:
        super().__init__()
        self.encoder, self.decoder, self.transfer = Encoder(), Decoder(), Transfer(carriers)
        self.tints = nn.Parameter(torch.zeros(STATE, TRACKED * 3))  # the primitives' colour, by state
        self.register_buffer("calm", torch.zeros(STATE))  # the state of hair that hangs still
        self.register_buffer("bounds", torch.zeros(2, STATE))

    def denoised(self, states: Tensor) -> Tensor:
        return self.encoder(self.decoder(states), self.decoder.resting)[..., :STATE]

    def step(self, last: Tensor, before: Tensor, motions: Tensor, denoise: bool = True) -> Tensor:
        states = self.transfer(last, before, motions)[..., :STATE].clamp(self.bounds[0], self.bounds[1])
        return self.denoised(states) if denoise else states


def divergence(distributions: Tensor) -> Tensor:
    """From the unit normal, for each number of the state on average."""
    mean, log_deviation = distributions.split(STATE, dim=-1)
    return (mean.square() + (2 * log_deviation).exp() - 1 - 2 * log_deviation).mean() / 2
