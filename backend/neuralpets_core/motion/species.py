"""The kinds of animal that the built-in controller moves like, and which of them a rig resembles."""

from dataclasses import dataclass

import numpy as np

from .rig_measures import Leg, Quadruped


@dataclass(frozen=True)
class Species:
    """What differs apart from the gaits, which the controller has learnt."""

    description: str
    wag_rate: float  # as a share of a dog's
    ear_swing: float  # how far the ears lag behind the head, as a share of a dog's
    panting: float  # radians that the jaw opens after a run


SPECIES = {
    "dog": Species("Dogs, wolves and foxes: a springy trot and a rotary gallop", 1.0, 1.0, 0.25),
    "cat": Species("Cats: a low, level walk, a steady head and a very flexible back", 0.3, 0.35, 0.0),
    "horse": Species("Horses and deer: a nodding walk, a three-beat canter and a stiff back", 0.45, 0.5, 0.0),
    "heavy": Species("Bears, cattle and elephants: an amble for a trot, and no flight", 0.45, 1.1, 0.08),
    "small": Species("Rabbits, squirrels and ferrets: quick steps and a bound", 0.7, 1.2, 0.0),
}


def _is_hoofed(leg: Leg, height: float) -> bool:
    """A hoofed front leg has its wrist near the middle, and nothing in front of the ankle."""
    has_wrist = len(leg.segments) == 3 or leg.limb.knee_sign > 0
    return bool(
        has_wrist and leg.joints[-2, 2] > 0.33 * height and leg.toe[0] - leg.joints[-1, 0] < 0.2 * height
    )


def guess_species(body: Quadruped) -> str:
    """From proportions alone, so the scene's unit does not matter."""
    bones, height = body.bones, body.height
    is_folded = sum(body.legs[2].limb.lengths) > 1.5 * body.girdles[1, 2]  # as a rabbit's hind legs are
    tail = np.linalg.norm(bones.tips[body.tail] - bones.heads[body.tail], axis=1).sum() / height
    head_height = bones.heads[body.neck[-1], 2] / height if body.neck else 1.0
    if body.half_width > 0.4 * height and tail < 1.0 and head_height < 1.5 and body.length < 1.7 * height:
        return "heavy"
    if _is_hoofed(body.legs[0], height):
        return "horse"
    if body.length > 1.7 * height or is_folded:
        return "small"
    return "cat" if tail > 1.65 else "dog"
