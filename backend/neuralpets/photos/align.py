"""Fitting the body model to photos: a pose and a lens for each, and one shape (SMALR, Eq. 1 to 7)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from neuralpets_core.body.joints import LANDMARKS
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.model import ANY_FAMILY, BodyModel, Family, family_of
from ..body.normal_equations import Equations
from ..body.posing import Posed
from ..body.silhouette import Caster, overlap
from ..body.species import FAMILIES
from ..body.thickness import add_thickness
from .photo_terms import Sight, add_priors

_TORSO = ("shoulder", "hip", "elbow", "knee", "tail_base", "neck", "withers", "back", "pelvis")
_HEADINGS, _CANDIDATES, _PHOTOS_TRIED = 8, 2, 7
_IOU_COST = 400.0
_NO_SHAPE = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Alignment:
    body: BodyModel
    shape: np.ndarray
    sights: Sequence[Sight]
    numbers: np.ndarray  # (photos, own); see `sight`
    caster: Caster

    def posed(self, photo: int) -> Posed:
        return Posed(self.body, self.shape, self.numbers[[photo], :-1])

    def vertices(self, photo: int) -> np.ndarray:
        """In the photo's camera."""
        return self.posed(photo).place(self.body.vertices)[0]

    def silhouette(self, photo: int) -> np.ndarray:
        sight = self.sights[photo]
        return self.caster.cover(sight.project(self.vertices(photo), self.numbers[photo]), *sight.photo.size)

    def iou(self, photo: int) -> float:
        mask = self.sights[photo].photo.mask
        assert mask is not None
        return overlap(self.silhouette(photo), mask)

    def frozen(self) -> "Alignment":
        return replace(self, body=self.body.frozen(self.shape), shape=_NO_SHAPE)

    def equations(self, reach: float, weight: float = 1.0) -> Equations:
        equations = Equations(self.numbers, len(self.shape))
        body = self.body.frozen(self.shape)
        for photo, sight in enumerate(self.sights):
            rows, posed = slice(photo, photo + 1), self.posed(photo)
            numbers = self.numbers[rows]
            sight.add_landmarks(equations, rows, self.body, posed, numbers, 2.5)
            if sight.outline:
                pulls = sight.pulls(
                    body, self.caster, Posed(body, _NO_SHAPE, numbers[:, :-1]), numbers, reach, 130
                )
                sight.add_silhouette(equations, rows, self.body, posed, numbers, pulls, weight)
        add_priors(equations, self.body, Posed(self.body, self.shape, self.numbers[:, :-1]), self.numbers)
        return equations

    def stepped(self, prior: Family | None, reach: float, weight: float = 1.0) -> "Alignment":
        """`reach` is how far the silhouettes attract, and `weight` how much."""
        equations = self.equations(reach, weight)
        _damp(equations, self.numbers)
        if prior:
            add_thickness(equations, self.body, self.shape, prior)
            # Photos of one animal repeat the model's faults, so the prior has to grow with their number.
            prior = replace(prior, covariance=prior.covariance / (2 * len(self.sights) ** 0.5))
        own, shared = equations.solve(self.shape, prior)
        return replace(self, shape=self.shape + shared, numbers=_moved(self.numbers, own))


def _damp(equations: Equations, numbers: np.ndarray) -> None:
    stiffness = np.full(numbers.shape, 1 / 0.2**2)
    stiffness[:, :3] = 1 / (0.15 * numbers[:, 1:2]) ** 2
    equations.add_diagonal(0, stiffness)


def _moved(numbers: np.ndarray, steps: np.ndarray) -> np.ndarray:
    moved = numbers + steps / np.maximum(np.abs(steps[:, 3:]).max(axis=1, keepdims=True) / 0.6, 1)
    moved[:, 1] = np.maximum(moved[:, 1], np.maximum(0.6 * numbers[:, 1], 0.7))  # in front of the camera
    moved[:, 3:6] = Rotation.from_rotvec(moved[:, 3:6]).as_rotvec()
    return moved


def _first_guesses(body: BodyModel, sight: Sight) -> np.ndarray:
    """The mean pose in each heading, at the depth that the torso's landmarks give (Eq. 1)."""
    photo = sight.photo
    marked = body.landmarks.rest[photo.landmarks]
    torso = np.array([any(word in LANDMARKS[index] for word in _TORSO) for index in photo.landmarks])
    chosen = torso if torso.sum() >= 3 else slice(None)
    depth = photo.focal * np.median(pdist(marked[chosen]) / pdist(photo.places[chosen]).clip(1)) * 0.8
    turns = Rotation.from_euler(
        "zx", [(angle, 0.2) for angle in np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS]
    )
    x, y = (photo.places.mean(axis=0) - sight.centre) / photo.focal
    places = max(depth, 1) * np.array([x, 1, -y]) - turns.apply(marked.mean(axis=0) - body.joints.rest[0])
    return np.hstack([places, turns.as_rotvec(), np.tile(np.append(body.pose_mean, 0), (_HEADINGS, 1))])


def _candidates(body: BodyModel, sight: Sight) -> np.ndarray:
    """The unlike poses that explain the landmarks best."""
    numbers = _first_guesses(body, sight)
    for stiffness in (300, 300, 100, 30, 10, 10, 3, 3, 1, 1, 1, 1, 1):
        equations, posed = Equations(numbers, 0), Posed(body, _NO_SHAPE, numbers[:, :-1])
        sight.add_landmarks(equations, slice(None), body, posed, numbers, 3 * stiffness**0.3)
        add_priors(equations, body, posed, numbers, stiffness)
        _damp(equations, numbers)
        numbers = _moved(numbers, equations.solve(_NO_SHAPE, None)[0])
    turns, chosen = Rotation.from_rotvec(numbers[:, 3:6]), list[int]()
    for index in np.argsort(equations.cost).tolist():
        is_new = all((turns[index] * turns[other].inv()).magnitude() > 0.35 for other in chosen)
        if is_new and equations.cost[index] < equations.cost.min() + 25:
            chosen.append(index)
    return numbers[chosen[:_CANDIDATES]]


def align_one(body: BodyModel, sight: Sight, prior: Family, caster: Caster) -> Alignment:
    """One photo, with a shape of its own."""
    tried = []
    for numbers in _candidates(body.frozen(prior.mean), sight):
        fit = Alignment(body, prior.mean, [sight], numbers[None], caster)
        for reach, weight in zip(np.geomspace(0.15, 0.05, 8), np.geomspace(0.03, 0.6, 8), strict=True):
            fit = fit.stepped(prior, reach, weight)
        tried.append(fit)
    return min(tried, key=lambda fit: _cost(fit, prior))


def _cost(fit: Alignment, prior: Family) -> float:
    """Twice the negative log of the evidence for this prior, roughly (Laplace)."""
    equations, offset = fit.equations(0.04), fit.shape - prior.mean
    freedom = np.eye(len(offset)) + equations.reduced()[0] @ prior.covariance / len(fit.sights)
    misfit = equations.cost.sum() + sum(
        _IOU_COST * (1 - fit.iou(n)) for n, s in enumerate(fit.sights) if s.outline
    )
    return float(
        misfit / len(fit.sights) ** 0.5
        + offset @ prior.precision @ offset
        + np.linalg.slogdet(freedom)[1] / 2
    )


def _likeliest(fit: Alignment, names: Sequence[str], report: Report) -> str:
    """The prior that explains a few of the photos best. They differ too much not to try each."""
    some, costs = slice(None, None, -(-len(fit.sights) // _PHOTOS_TRIED)), {}
    for done, name in enumerate(names, 1):
        prior = fit.body.families[name]
        trial = replace(fit, shape=prior.mean, sights=fit.sights[some], numbers=fit.numbers[some])
        for reach, weight in zip(np.geomspace(0.12, 0.04, 6), (0.03, 0.1, 0.3, 0.6, 1, 1), strict=True):
            trial = trial.stepped(prior, reach, weight)
        costs[name] = _cost(trial, prior)
        report(Progress("Trying families", done, len(names)))
    return min(costs, key=lambda name: costs[name])


def _each_alone(body: BodyModel, sights: Sequence[Sight], prior: Family, report: Report) -> Alignment:
    caster, alone = Caster(body.triangles), []
    for done, sight in enumerate(sights, 1):
        alone.append(align_one(body, sight, prior, caster))
        report(Progress("Aligning photos", done, len(sights)))
    shape = np.mean([fit.shape for fit in alone], axis=0)
    return Alignment(body, shape, sights, np.vstack([fit.numbers for fit in alone]), caster)


def align(
    body: BodyModel, sights: Sequence[Sight], family: str | None = None, report: Report = ignore_progress
) -> tuple[Alignment, str]:
    """Each photo alone, then all with one shape. Returns the likeliest prior: of any, or within `family`."""
    fit = _each_alone(body, sights, family_of(body, family or ANY_FAMILY), report)
    choices = [
        name for name in body.families if not family or name == family or name in FAMILIES.get(family, ())
    ]
    chosen = _likeliest(fit, choices, report) if len(choices) > 1 else choices[0]
    if chosen != (family or ANY_FAMILY):
        fit = _each_alone(body, sights, body.families[chosen], report)
    reaches = np.geomspace(0.08, 0.03, 14)
    for done, reach in enumerate(reaches, 1):
        fit = fit.stepped(body.families[chosen], reach, min(0.3 * done, 1))
        report(Progress("Fitting the shape", done, len(reaches)))
    return fit, chosen
