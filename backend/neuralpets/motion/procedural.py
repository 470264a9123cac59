"""The project's own training motion: a procedural animal that carries out random wishes."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from neuralpets_core.motion import figure
from neuralpets_core.motion.drive import PAST, Drive, Wish
from neuralpets_core.motion.figure import RATE, Clip
from neuralpets_core.motion.species import SPECIES

from .footfalls import contacts
from .gaits import GAIT_SETS
from .labels import CONTACTS_PER_STEP, LabelledClip, local_phase
from .procedural_pose import FLIGHT_STEPS, ProceduralAnimal

LEG_METRES = 0.42


def random_wishes(seconds: float, seed: int, species: str = "dog") -> Iterator[Wish]:
    """A wish per step: every gait, turn, start, stop and action, in random order."""
    random, gaits = np.random.default_rng(seed), GAIT_SETS[species]
    usual, left = list(gaits.speeds.values()), int(seconds * RATE)
    while left > 0:
        kind = random.choice(["stand", "move", "jump", "sit", "rest"], p=[0.15, 0.63, 0.1, 0.06, 0.06])
        steps = int(random.uniform(0.8, 3.5) * RATE)
        if kind == "move":
            speeds = [
                0.0,
                gaits.back.speed * random.uniform(0.6, 1.2),
                usual[-1] * random.uniform(0.03, 1.15),
            ]
            speeds += [speed * random.uniform(0.88, 1.12) for speed in usual]
            speed = random.choice(speeds, p=[0.08, 0.06, 0.2, 0.2, 0.16, 0.11, 0.19])
            turn = random.choice([0.0, random.normal(0, 0.6), random.uniform(-2.4, 2.4)])
            wishes = [Wish(speed, turn * (speed >= 0))] * (steps + int(abs(speed) * 4))
        elif kind == "jump":
            speed = random.choice([0.0, random.uniform(0.0, 4.5)])
            wishes = [Wish(speed)] * RATE + [Wish(speed, jump=True)] + [Wish(speed)] * (3 * RATE // 2)
        else:
            wishes = [Wish(posture=kind)] * (steps + (RATE if kind != "stand" else 0))
        yield from wishes[:left]
        left -= len(wishes)


def _random_animals(minutes: float, seed: int) -> Iterator[tuple[str, ProceduralAnimal]]:
    """A minute at a time, of each species in turn."""
    seeds = range(1000 * seed, 1000 * seed + int(np.ceil(minutes)))
    for each, species in zip(seeds, cycle(SPECIES)):
        yield species, _simulate(list(random_wishes(60 * minutes / len(seeds), each, species)), each, species)


def _simulate(wishes: Sequence[Wish], seed: int, species: str) -> ProceduralAnimal:
    drive = Drive(FLIGHT_STEPS, seed, wag_rate=SPECIES[species].wag_rate)
    return ProceduralAnimal(np.array([drive.step(wish)[PAST] for wish in wishes]), GAIT_SETS[species])


def _clip(animal: ProceduralAnimal, species: str) -> Clip:
    return Clip(
        f"generated {species}", figure.placed(animal.poses, animal.root), LEG_METRES, animal.rotations
    )


def generate_clips(minutes: float, seed: int = 0) -> list[Clip]:
    """Random motion, a clip a minute."""
    return [_clip(animal, species) for species, animal in _random_animals(minutes, seed)]


def simulate_clip(wishes: Sequence[Wish], seed: int = 0, species: str = "dog") -> Clip:
    """The procedural animal's motion for a wish per step."""
    return _clip(_simulate(wishes, seed, species), species)


def generate_labelled_clips(minutes: float, seed: int = 0) -> list[LabelledClip]:
    """As `generate_clips`, with the exact trajectory and contacts in place of detected ones."""
    clips = []
    for species, animal in _random_animals(minutes, seed):
        count = len(animal.poses)
        phases = [local_phase(contacts(swings, count, CONTACTS_PER_STEP)) for swings in animal.swings]
        usable = np.ones(count, bool)
        clips.append(
            LabelledClip(
                animal.poses,
                animal.rotations,
                np.column_stack(phases),
                animal.timeline,
                animal.timeline,
                usable,
                species,
            )
        )
    return clips


def standing_pose() -> np.ndarray:
    """(24, 3). It is the same for every species."""
    return _simulate([Wish(calm=True)] * 2, 0, "dog").poses[0]
