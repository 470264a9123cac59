"""Fitting the body model to photos: a pose and a focal length for each, and one shape (SMALR, Eq. 1 to 7)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from neuralpets_core.body.landmarks import LANDMARKS
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.model import ANY_FAMILY, NO_SHAPE, BodyModel, ShapePrior, family_of
from ..body.normal_equations import NormalEquations
from ..body.posing import ROOT_ROTATION, PosedBody
from ..body.silhouette import SilhouetteRenderer, mask_iou
from ..body.species import FAMILIES
from ..body.thickness import add_thickness
from .photo_terms import PhotoTerms, add_priors

_TORSO = ("shoulder", "hip", "elbow", "knee", "tail_base", "neck", "withers", "back", "pelvis")
_HEADINGS, _CANDIDATES, _PHOTOS_TRIED = 8, 2, 7
_IOU_COST = 400.0


@dataclass(frozen=True, eq=False)
class Alignment:
    body: BodyModel
    shape: np.ndarray
    terms_by_photo: Sequence[PhotoTerms]
    parameters: np.ndarray  # (photos, P); see `photo_terms`
    renderer: SilhouetteRenderer

    def posed(self, photo: int) -> PosedBody:
        return PosedBody(self.body, self.shape, self.parameters[[photo], :-1])

    def vertices(self, photo: int) -> np.ndarray:
        """In the photo's camera."""
        return self.posed(photo).positions(self.body.vertices)[0]

    def silhouette(self, photo: int) -> np.ndarray:
        terms = self.terms_by_photo[photo]
        return self.renderer.render(
            terms.project(self.vertices(photo), self.parameters[photo]), *terms.photo.size
        )

    def iou(self, photo: int) -> float:
        mask = self.terms_by_photo[photo].photo.mask
        assert mask is not None
        return mask_iou(self.silhouette(photo), mask)

    def baked(self) -> "Alignment":
        return replace(self, body=self.body.baked(self.shape), shape=NO_SHAPE)

    def equations(self, radius: float, weight: float = 1.0) -> NormalEquations:
        equations = NormalEquations(self.parameters, len(self.shape))
        body = self.body.baked(self.shape)
        for photo, terms in enumerate(self.terms_by_photo):
            rows, posed = slice(photo, photo + 1), self.posed(photo)
            parameters = self.parameters[rows]
            terms.add_landmarks(equations, rows, self.body, posed, parameters, 2.5)
            if terms.contour:
                matches = terms.match(
                    body,
                    self.renderer,
                    PosedBody(body, NO_SHAPE, parameters[:, :-1]),
                    parameters,
                    radius,
                    130,
                )
                terms.add_silhouette(equations, rows, self.body, posed, parameters, matches, weight)
        add_priors(
            equations, self.body, PosedBody(self.body, self.shape, self.parameters[:, :-1]), self.parameters
        )
        return equations

    def stepped(self, prior: ShapePrior | None, radius: float, weight: float = 1.0) -> "Alignment":
        """One Gauss-Newton step. `radius` and `weight` are those of the silhouette matches."""
        equations = self.equations(radius, weight)
        _damp(equations, self.parameters)
        if prior:
            add_thickness(equations, self.body, self.shape, prior)
            # Model errors are correlated between photos of one animal, so the prior grows with their number.
            prior = replace(prior, covariance=prior.covariance / (2 * len(self.terms_by_photo) ** 0.5))
        pose_steps, shape_step = equations.solve(self.shape, prior)
        return replace(
            self, shape=self.shape + shape_step, parameters=_apply_step(self.parameters, pose_steps)
        )


def _damp(equations: NormalEquations, parameters: np.ndarray) -> None:
    weight = np.full(parameters.shape, 1 / 0.2**2)
    weight[:, :3] = 1 / (0.15 * parameters[:, 1:2]) ** 2
    equations.add_diagonal(0, weight)


def _apply_step(parameters: np.ndarray, steps: np.ndarray) -> np.ndarray:
    updated = parameters + steps / np.maximum(np.abs(steps[:, 3:]).max(axis=1, keepdims=True) / 0.6, 1)
    updated[:, 1] = np.maximum(
        updated[:, 1], np.maximum(0.6 * parameters[:, 1], 0.7)
    )  # in front of the camera
    updated[:, ROOT_ROTATION] = Rotation.from_rotvec(updated[:, ROOT_ROTATION]).as_rotvec()
    return updated


def _initial_guesses(body: BodyModel, terms: PhotoTerms) -> np.ndarray:
    """The mean pose in each heading, at the depth that the torso's landmarks give (Eq. 1)."""
    photo = terms.photo
    marked = body.landmarks.rest[photo.landmarks]
    torso = np.array([any(word in LANDMARKS[index] for word in _TORSO) for index in photo.landmarks])
    chosen = torso if torso.sum() >= 3 else slice(None)
    depth = photo.focal * np.median(pdist(marked[chosen]) / pdist(photo.places[chosen]).clip(1)) * 0.8
    rotations = Rotation.from_euler(
        "zx", [(angle, 0.2) for angle in np.arange(_HEADINGS) * 2 * np.pi / _HEADINGS]
    )
    x, y = (photo.places.mean(axis=0) - terms.centre) / photo.focal
    translations = max(depth, 1) * np.array([x, 1, -y]) - rotations.apply(
        marked.mean(axis=0) - body.joints.rest[0]
    )
    return np.hstack(
        [translations, rotations.as_rotvec(), np.tile(np.append(body.pose_mean, 0), (_HEADINGS, 1))]
    )


def _candidates(body: BodyModel, terms: PhotoTerms) -> np.ndarray:
    """The best fits to the landmarks alone that differ in orientation."""
    parameters = _initial_guesses(body, terms)
    for weight in (300, 300, 100, 30, 10, 10, 3, 3, 1, 1, 1, 1, 1):
        equations, posed = NormalEquations(parameters, 0), PosedBody(body, NO_SHAPE, parameters[:, :-1])
        terms.add_landmarks(equations, slice(None), body, posed, parameters, 3 * weight**0.3)
        add_priors(equations, body, posed, parameters, weight)
        _damp(equations, parameters)
        parameters = _apply_step(parameters, equations.solve(NO_SHAPE, None)[0])
    rotations, chosen = Rotation.from_rotvec(parameters[:, ROOT_ROTATION]), list[int]()
    for index in np.argsort(equations.cost).tolist():
        is_new = all((rotations[index] * rotations[other].inv()).magnitude() > 0.35 for other in chosen)
        if is_new and equations.cost[index] < equations.cost.min() + 25:
            chosen.append(index)
    return parameters[chosen[:_CANDIDATES]]


def align_one(
    body: BodyModel, terms: PhotoTerms, prior: ShapePrior, renderer: SilhouetteRenderer
) -> Alignment:
    """One photo, with a shape of its own."""
    tried = []
    for parameters in _candidates(body.baked(prior.mean), terms):
        fit = Alignment(body, prior.mean, [terms], parameters[None], renderer)
        for radius, weight in zip(np.geomspace(0.15, 0.05, 8), np.geomspace(0.03, 0.6, 8), strict=True):
            fit = fit.stepped(prior, radius, weight)
        tried.append(fit)
    return min(tried, key=lambda fit: _cost(fit, prior))


def _cost(fit: Alignment, prior: ShapePrior) -> float:
    """Twice the negative log of the evidence for this prior, roughly (Laplace)."""
    equations, offset = fit.equations(0.04), fit.shape - prior.mean
    occam_factor = np.eye(len(offset)) + equations.schur_complement()[0] @ prior.covariance / len(
        fit.terms_by_photo
    )
    misfit = equations.cost.sum() + sum(
        _IOU_COST * (1 - fit.iou(n)) for n, s in enumerate(fit.terms_by_photo) if s.contour
    )
    return float(
        misfit / len(fit.terms_by_photo) ** 0.5
        + offset @ prior.precision @ offset
        + np.linalg.slogdet(occam_factor)[1] / 2
    )


def _likeliest_family(fit: Alignment, names: Sequence[str], report: Report) -> str:
    """The prior that explains a few of the photos best. Each is fitted, as their means lie far apart."""
    subset, costs = slice(None, None, -(-len(fit.terms_by_photo) // _PHOTOS_TRIED)), {}
    for done, name in enumerate(names, 1):
        prior = fit.body.families[name]
        trial = replace(
            fit,
            shape=prior.mean,
            terms_by_photo=fit.terms_by_photo[subset],
            parameters=fit.parameters[subset],
        )
        for radius, weight in zip(np.geomspace(0.12, 0.04, 6), (0.03, 0.1, 0.3, 0.6, 1, 1), strict=True):
            trial = trial.stepped(prior, radius, weight)
        costs[name] = _cost(trial, prior)
        report(Progress("Trying families", done, len(names)))
    return min(costs, key=lambda name: costs[name])


def _align_separately(
    body: BodyModel, terms_by_photo: Sequence[PhotoTerms], prior: ShapePrior, report: Report
) -> Alignment:
    renderer, alone = SilhouetteRenderer(body.triangles), []
    for done, terms in enumerate(terms_by_photo, 1):
        alone.append(align_one(body, terms, prior, renderer))
        report(Progress("Aligning photos", done, len(terms_by_photo)))
    shape = np.mean([fit.shape for fit in alone], axis=0)
    return Alignment(body, shape, terms_by_photo, np.vstack([fit.parameters for fit in alone]), renderer)


def align(
    body: BodyModel,
    terms_by_photo: Sequence[PhotoTerms],
    family: str | None = None,
    report: Report = ignore_progress,
) -> tuple[Alignment, str]:
    """Each photo alone, then all with one shape. Returns the likeliest prior: of any, or within `family`."""
    fit = _align_separately(body, terms_by_photo, family_of(body, family or ANY_FAMILY), report)
    choices = [
        name for name in body.families if not family or name == family or name in FAMILIES.get(family, ())
    ]
    chosen = _likeliest_family(fit, choices, report) if len(choices) > 1 else choices[0]
    if chosen != (family or ANY_FAMILY):
        fit = _align_separately(body, terms_by_photo, body.families[chosen], report)
    radii = np.geomspace(0.08, 0.03, 14)
    for done, radius in enumerate(radii, 1):
        fit = fit.stepped(body.families[chosen], radius, min(0.3 * done, 1))
        report(Progress("Fitting the shape", done, len(radii)))
    return fit, chosen
