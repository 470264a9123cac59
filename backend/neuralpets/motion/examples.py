"""All the labelled motion as one table, with a row per step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neuralpets_core.errors import PetError
from neuralpets_core.motion import drive, features
from neuralpets_core.motion.figure import RATE, TOES, Clip
from neuralpets_core.motion.model import Repertoire

from .labels import LabelledClip, label_clip, measure_proportions, runs

# Gaits change at much the same Froude numbers, v^2 / (g * leg), in animals of every size.
_GAIT_FROUDE = {"walk": (0.04, 0.3), "trot": (0.4, 1.4), "run": (2.0, np.inf)}


@dataclass(frozen=True, eq=False)
class TrainingSet:
    poses: np.ndarray  # (N, 31, 3): the landmarks, then the rotations
    phases: np.ndarray  # (N, 4)
    controls: np.ndarray  # (N, C)
    steps: np.ndarray  # (N, 3): the root's step into each row
    probabilities: np.ndarray  # (N,): of a row being drawn; 0 where the next row does not follow from it
    stand: np.ndarray
    repertoire: Repertoire

    @property
    def bounds(self) -> np.ndarray:
        """(2, 31, 3): the least and the most that each coordinate was, with a margin."""
        seen = self.poses[self.probabilities > 0]
        return np.array([seen.min(axis=0) - 0.05, seen.max(axis=0) + 0.05])


def gather_examples(clips: Sequence[Clip], mirror: bool = True) -> TrainingSet:
    stature, sides = measure_proportions(clips), (False, True) if mirror else (False,)
    labelled = [label_clip(clip, stature, side) for side in sides for clip in clips]
    leg_metres = float(np.median([clip.leg_metres for clip in clips]))
    return training_set(labelled, stature.stand, leg_metres, copies=len(sides))


def training_set(
    labelled: Sequence[LabelledClip],
    stand: np.ndarray,
    leg_metres: float,
    species: dict[str, dict[str, float]] | None = None,
    copies: int = 1,
) -> TrainingSet:
    """`species` gives the gaits' speeds of each that the clips name. Each clip is there `copies` times."""
    species = species or {}
    poses = np.concatenate([np.hstack([each.poses, each.rotations]) for each in labelled])
    phases = np.concatenate([each.phases for each in labelled])
    timeline = np.concatenate([each.timeline for each in labelled])
    usable = np.concatenate([np.append(each.usable[1:] & each.usable[:-1], False) for each in labelled])
    moving = features.move_label(timeline) * usable
    if (moving * (timeline[:, drive.FORWARD] > 0.3)).sum() < RATE:
        raise PetError(
            "The clips hold less than a second of an animal moving forward on the floor. Add clips of it "
            "walking, and check --up if you gave it."
        )
    controls = np.concatenate(
        [_controls(each.wished, features.species_code(each.species, species)) for each in labelled]
    )

    amounts = [controls[:, 0], moving, *timeline[:, [drive.JUMP, drive.SIT, drive.REST]].T]
    flights = runs((timeline[:, drive.JUMP] >= 0.5) & usable)
    takeoffs = timeline[flights[:, 0], drive.FORWARD] if flights.size else np.zeros(1)
    run_up = float(np.percentile(takeoffs, 20))
    strays = np.linalg.norm(poses[:, TOES, :2] - stand[TOES, :2], axis=-1)
    reversing = -timeline[usable & (timeline[:, drive.FORWARD] < -0.4), drive.FORWARD]
    repertoire = Repertoire(
        leg_metres,
        next(iter(species.values()), {}) or _gait_speeds(timeline[usable, drive.FORWARD], leg_metres),
        {
            label: float((usable & (amount > 0.7)).sum() / RATE / copies)
            for label, amount in zip(("idle", "move", "jump", "sit", "rest"), amounts, strict=True)
        },
        int(np.median(np.diff(flights))) if flights.size else RATE // 2,
        1.1 * float(np.percentile(strays[(moving > 0.5)[:, None] & (phases % 1 >= 0.5)], 99.5)),
        run_up if run_up > 0.5 else 0.0,
        max(float(takeoffs.max()), 0.0),
        float(np.median(reversing)) if len(reversing) > RATE * copies else 0.0,
        species,
    )
    probabilities = _probabilities(timeline, usable)
    return TrainingSet(
        poses, phases, controls, features.root_step(timeline), probabilities, stand, repertoire
    )


def _controls(timeline: np.ndarray, species: np.ndarray) -> np.ndarray:
    padded = np.pad(timeline, ((drive.PAST, drive.FUTURE), (0, 0)), "edge")
    return features.controls(padded, species, drive.PAST + np.arange(len(timeline)))


def _gait_speeds(speeds: np.ndarray, leg_metres: float) -> dict[str, float]:
    """The usual speed of each gait. One that the clips lack takes the nearest speed that they have."""
    moving = speeds[speeds > 0.3]
    froude = moving**2 * leg_metres / 9.81
    found = {}
    for gait, (low, high) in _GAIT_FROUDE.items():
        within = moving[(froude > low) & (froude < high)]
        nearest = np.clip(np.sqrt(1.5 * low * 9.81 / leg_metres), *np.percentile(moving, (20, 95)))
        found[gait] = float(np.median(within) if len(within) > RATE else nearest)
    return found


def _probabilities(timeline: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Real takes are mostly standing about, so rare kinds of motion are drawn more often than they occur."""
    kinds = np.digitize(timeline[:, drive.FORWARD], (-0.4, 0.2, 1.0, 2.0, 3.0, 5.0, 7.0))
    lowered = timeline[:, drive.SIT] + timeline[:, drive.REST]
    kinds[lowered > 0.2] = 8
    kinds[lowered > 0.9] = 9
    kinds[np.convolve(timeline[:, drive.JUMP], np.ones(RATE), "same") > 0] = 10
    probabilities = usable / np.sqrt(np.bincount(kinds, usable)[kinds] + RATE)
    return probabilities / probabilities.sum()
