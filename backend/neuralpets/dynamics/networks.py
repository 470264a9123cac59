"""The autoencoder of the hair's state, and the temporal transfer module.

All work in rest space, centred on the hair and in units of its length.
"""

import torch
from torch import Tensor, nn

STATE_SIZE, TRACKED_POINTS = 12, 160
MOTION_SIZE = 15  # for each carrying bone: its motion, the change in that, and gravity
_FEATURES, _HIDDEN = 64, 64
_MAX_DEVIATIONS = 5.0  # motions are clamped to this, so that a cut stays within the trained range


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
        self.head = nn.Linear(_FEATURES, 2 * STATE_SIZE)
        self.register_buffer("spread", torch.ones(_FEATURES))

    def pooled(self, clouds: Tensor, resting: Tensor) -> Tensor:
        """Features of positions and directions (..., N, 6), minus those of a like cloud at rest."""
        return (self.each(clouds).mean(dim=-2) - self.each(resting).mean(dim=-2)) / self.spread

    def forward(self, clouds: Tensor, resting: Tensor) -> Tensor:
        """The state's mean, then the logarithm of its deviation."""
        return self.head(self.pooled(clouds, resting))


class Decoder(nn.Module):
    """The tracked points of a state. `freedom` scales each displacement, so that roots stay fixed."""

    resting: Tensor
    freedom: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.linear = nn.Linear(STATE_SIZE, 6 * TRACKED_POINTS)
        self.more = _residual(STATE_SIZE, 6 * TRACKED_POINTS)
        for values in self.linear.parameters():
            nn.init.zeros_(values)
        self.register_buffer("resting", torch.zeros(TRACKED_POINTS, 6))
        self.register_buffer("freedom", torch.zeros(TRACKED_POINTS, 6))

    def displacements(self, states: Tensor) -> Tensor:
        """(..., TRACKED_POINTS, 6): the change in position and direction that a tip would have there."""
        return 0.1 * (self.linear(states) + self.more(states)).unflatten(-1, (TRACKED_POINTS, 6))

    def forward(self, states: Tensor) -> Tensor:
        return self.resting + self.freedom * self.displacements(states)


class Transfer(nn.Module):
    """Predicts the next state from the last two. The paper's takes one, which leaves out the velocity."""

    motion_mean: Tensor
    motion_gain: Tensor

    def __init__(self, carriers: int) -> None:
        super().__init__()
        inputs = 2 * STATE_SIZE + MOTION_SIZE * carriers
        self.linear, self.more = nn.Linear(inputs, 2 * STATE_SIZE), _residual(inputs, 2 * STATE_SIZE)
        self.register_buffer("motion_mean", torch.zeros(MOTION_SIZE * carriers))
        self.register_buffer("motion_gain", torch.ones(MOTION_SIZE * carriers))

    def inputs(self, last: Tensor, previous: Tensor, motions: Tensor) -> Tensor:
        scaled = ((motions - self.motion_mean) * self.motion_gain).clamp(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        return torch.cat([last, last - previous, scaled], dim=-1)

    def forward(self, last: Tensor, previous: Tensor, motions: Tensor) -> Tensor:
        inputs = self.inputs(last, previous, motions)
        return self.linear(inputs) + self.more(inputs)


class HairModel(nn.Module):
    calm: Tensor
    bounds: Tensor

    def __init__(self, carriers: int) -> None:
        super().__init__()
        self.encoder, self.decoder, self.transfer = Encoder(), Decoder(), Transfer(carriers)
        self.tints = nn.Parameter(
            torch.zeros(STATE_SIZE, TRACKED_POINTS * 3)
        )  # the primitives' colour, by state
        self.register_buffer("calm", torch.zeros(STATE_SIZE))  # the state of hair that hangs still
        self.register_buffer("bounds", torch.zeros(2, STATE_SIZE))

    def denoised(self, states: Tensor) -> Tensor:
        return self.encoder(self.decoder(states), self.decoder.resting)[..., :STATE_SIZE]

    def step(self, last: Tensor, previous: Tensor, motions: Tensor, denoise: bool = True) -> Tensor:
        states = self.transfer(last, previous, motions)[..., :STATE_SIZE].clamp(
            self.bounds[0], self.bounds[1]
        )
        return self.denoised(states) if denoise else states


def kl_divergence(distributions: Tensor) -> Tensor:
    """From the standard normal distribution, averaged over the state's dimensions."""
    mean, log_deviation = distributions.split(STATE_SIZE, dim=-1)
    return (mean.square() + (2 * log_deviation).exp() - 1 - 2 * log_deviation).mean() / 2
