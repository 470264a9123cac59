"""What the networks see and what their output means. Training and playback both go through here.

Each limb has a local phase (Starke et al. 2020), counted in cycles: the foot swings from 0 to 0.5 and
is planted from 0.5 to 1. A foot that stands waits at 0.75. Every function takes any leading dimensions.
A pose here is 24 landmarks, followed by the 7 rotations if the controller predicts them.
"""

from collections.abc import Iterable

import numpy as np

from .drive import FORWARD, GAZE, JUMP, PAST, REST, SIDEWAYS, SIT, TURN
from .figure import LANDMARKS, RATE, TOES, seen_from

STANDING_PHASE = 0.75
MOVE = 1  # the move label's place among the controls

_TOES = slice(TOES[0], LANDMARKS, TOES[1] - TOES[0])  # quicker than an array of indices
_SAMPLES = [
    *((ahead, column) for ahead in (0, 4, 9, 15) for column in (FORWARD, SIDEWAYS, TURN)),
    *((ahead, column) for ahead in (0, 6, 14) for column in (SIT, REST)),
    *((ahead, JUMP) for ahead in (-10, -6, -3, 0, 3, 6, 10, 15)),
    *((0, column) for column in range(GAZE, GAZE + 3)),
]
_AHEAD, _COLUMNS = np.array(_SAMPLES).T
_SITTING, _RESTING = (2 + _SAMPLES.index((0, column)) for column in (SIT, REST))
_GAZE_INPUTS = 3  # the last controls, which have no say in the footfalls


def species_code(species: str, known: Iterable[str]) -> np.ndarray:
    """One-hot. It is empty for a controller that was trained on one animal."""
    return np.array([name == species for name in known], float)


def controls(timeline: np.ndarray, species: np.ndarray, now: np.ndarray | int = PAST) -> np.ndarray:
    """The five action labels, the trajectory and the species' code, around rows `now` of a timeline."""
    samples = timeline[np.asarray(now)[..., None] + _AHEAD, _COLUMNS]
    move = move_label(timeline[now])
    idle = np.maximum(1 - move - timeline[now, SIT] - timeline[now, REST] - timeline[now, JUMP], 0.0)
    code = np.zeros((*move.shape, len(species))) + species
    parts = [
        idle[..., None],
        move[..., None],
        samples[..., :-_GAZE_INPUTS],
        code,
        samples[..., -_GAZE_INPUTS:],
    ]
    return np.concatenate(parts, axis=-1)


def move_label(rows: np.ndarray) -> np.ndarray:
    effort = np.hypot(rows[..., FORWARD], rows[..., SIDEWAYS]) + 0.5 * np.abs(rows[..., TURN])
    return np.minimum(np.maximum(2 * effort - 0.1, 0.0), 1.0)


def root_step(rows: np.ndarray) -> np.ndarray:
    """Where the root goes in the step that ends at these rows, seen from where it was."""
    return rows[..., FORWARD : TURN + 1] / RATE


def _phase_waves(phases: np.ndarray) -> list[np.ndarray]:
    angles = 2 * np.pi * phases
    sine = np.sin(angles)
    return [np.cos(angles), sine, np.cos(2 * angles), np.sin(2 * angles), np.tanh(6 * sine)]


def phase_input(pose: np.ndarray, phases: np.ndarray, control: np.ndarray) -> np.ndarray:
    toes = pose[..., _TOES, :2].reshape(*phases.shape[:-1], -1)
    return np.concatenate([*_phase_waves(phases), control[..., :-_GAZE_INPUTS], toes], axis=-1)


def gating_input(phases: np.ndarray, control: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * phases
    return np.concatenate([np.cos(angles), np.sin(angles), control[..., :-_GAZE_INPUTS]], axis=-1)


def expert_input(
    pose: np.ndarray, phases: np.ndarray, advance: np.ndarray, control: np.ndarray
) -> np.ndarray:
    """`phases` are those of the pose to predict, `advance` on from those of `pose`."""
    flat = pose.reshape(*phases.shape[:-1], -1)
    return np.concatenate([flat, *_phase_waves(phases), advance, swing_share(phases, advance), control], -1)


def swing_share(phases: np.ndarray, advance: np.ndarray) -> np.ndarray:
    """(..., 4): how much of the step each foot spends in the air."""
    ends = np.array([phases - np.maximum(advance, 1e-6), phases])
    cycles = np.floor(ends)
    swung = cycles * 0.5 + np.minimum(ends - cycles, 0.5)
    return (swung[1] - swung[0]) / (ends[1] - ends[0])


def carried(pose: np.ndarray, step: np.ndarray, swinging: np.ndarray) -> np.ndarray:
    """The pose that the experts add to: all rides with the root, but planted toes stay where they were."""
    result, toes = pose.copy(), pose[..., _TOES, :]
    result[..., _TOES, :] += (1 - swinging[..., None]) * (seen_from(toes, step) - toes)
    return result


def mobility(swinging: np.ndarray, control: np.ndarray, rows: int) -> np.ndarray:
    """(..., rows, 3) weights on the experts' output. A planted toe has little freedom while upright."""
    planted = 0.1 + 0.5 * (control[..., _SITTING] + control[..., _RESTING])[..., None]
    weights = np.ones((*swinging.shape[:-1], rows, 3))
    weights[..., _TOES, :2] = np.where(swinging > 0, 1.0, planted)[..., None]
    return weights
