"""Detail beyond the shape space: an offset for each vertex at rest, shared by all photos (SMALR, Eq. 9)."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from neuralpets_core.geometry.vectors import unit
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.model import BodyModel
from ..body.posing import crossing
from ..body.surface import edges, neighbour_means
from .align import Alignment

_SILHOUETTE, _LANDMARK = 3000.0, 0.004
_LAPLACIAN, _SYMMETRY, _STAY = 70.0, 3.0, 0.01
_HEAD_RIGIDITY = 0.7
_HOLD, _TRUNK_HOLD = 25.0, 3.0
_SHORTEST, _PROP = 0.7, 8.0  # an edge that shrinks below this share is propped up, this firmly
_REACHES = (0.1, 0.08, 0.06, 0.05, 0.04, 0.03)
_SOLVER_STEPS = 80
_FLIP = np.array([-1.0, 1.0, 1.0])


class _Stiffness:
    """The regularisers: as rigid as possible (Sorkine and Alexa 2007), smooth offsets, and symmetry."""

    def __init__(self, body: BodyModel) -> None:
        self._rest, count, pairs = body.vertices.rest, len(body.mirror), edges(body.polygons)
        signs, rows = np.tile([1.0, -1.0], len(pairs)), np.arange(len(pairs)).repeat(2)
        self._differences = sparse.csr_matrix((signs, (rows, pairs.ravel())), (len(pairs), count))
        head = body.vertices.weights[:, [body.bones.index("Head"), body.bones.index("Jaw")]].sum(axis=1)
        self._weights = 1 + (_HEAD_RIGIDITY - 1) * head[pairs].mean(axis=1)
        # Short edges go round legs, ears and tails, which would otherwise be the first to collapse.
        lengths = np.linalg.norm(self._differences @ self._rest, axis=1)
        self._weights *= (np.quantile(lengths, 0.75) / lengths.clip(1e-9)).clip(1, 12)
        self._propped = np.zeros(len(pairs), bool)
        identity = sparse.identity(count, format="csr")
        laplacian = identity - neighbour_means(body.polygons, count)
        plain = self._differences.T @ sparse.diags(self._weights) @ self._differences
        plain += _LAPLACIAN * laplacian.T @ laplacian + _STAY * identity
        asymmetries = [identity - flip * identity[body.mirror] for flip in _FLIP[:2]]
        self._axes = [(plain + _SYMMETRY * each.T @ each).tocsr() for each in asymmetries]
        # The data's share of the diagonal is left out, so this factorisation serves every round.
        self._factors = splu(
            (plain + _SYMMETRY * identity / 4).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )

    def _rigid_pull(self, offsets: np.ndarray) -> np.ndarray:
        before, after = self._differences @ self._rest, self._differences @ (self._rest + offsets)
        ends = abs(self._differences)
        left, _, right = np.linalg.svd(
            (ends.T @ (after[:, :, None] * before[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
        )
        left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]
        turns = (ends @ (left @ right).reshape(-1, 9)).reshape(-1, 3, 3) / 2
        return self._differences.T @ (
            self._weights[:, None] * (np.einsum("eij,ej->ei", turns, before) - before)
        )

    def _props(self, offsets: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
        before = self._differences @ self._rest
        lengths, ways = np.linalg.norm(before, axis=1), unit(before)
        lack = (ways * (self._differences @ offsets)).sum(axis=1) + (1 - _SHORTEST) * lengths
        self._propped |= lack < 0
        held = np.flatnonzero(self._propped)
        return _rows(_PROP * ways[held], self._differences[held]), _PROP * lack[held].clip(None, 0)

    def solve(self, offsets: np.ndarray, slopes: sparse.csr_matrix, gaps: np.ndarray) -> np.ndarray:
        """The offsets that best close weighted `gaps`, which have these `slopes` at the present `offsets`."""
        props, lack = self._props(offsets)
        slopes, gaps = sparse.vstack([slopes, props]).tocsr(), np.concatenate([gaps, lack])
        transposed, shape = slopes.T.tocsr(), (offsets.size,) * 2

        def times(flat: np.ndarray) -> np.ndarray:
            rows = flat.reshape(-1, 3)
            stiff = np.hstack([self._axes[0] @ rows[:, :1], self._axes[1] @ rows[:, 1:]])
            return stiff.ravel() + transposed @ (slopes @ flat)

        wanted = self._rigid_pull(offsets).ravel() + transposed @ (slopes @ offsets.ravel() - gaps)
        rough = LinearOperator(
            shape, lambda flat: self._factors.solve(flat.reshape(-1, 3)).ravel(), dtype=float
        )
        system = LinearOperator(shape, times, dtype=float)
        return cg(system, wanted, offsets.ravel(), maxiter=_SOLVER_STEPS, M=rough)[0].reshape(-1, 3)


def _rows(slopes: np.ndarray, carriers: sparse.csr_matrix) -> sparse.csr_matrix:
    """Slopes (N, 3) by the rest place of points, as slopes by the offsets of the vertices that carry them."""
    entries = carriers.tocoo()
    places = entries.row.repeat(3), (3 * entries.col[:, None] + np.arange(3)).ravel()
    values = (entries.data[:, None] * slopes[entries.row]).ravel()
    return sparse.csr_matrix((values, places), (len(slopes), 3 * carriers.shape[1]))


def _bone_turns(body: BodyModel, followers: sparse.csr_matrix) -> sparse.csr_matrix:
    """Rows that measure how offsets turn each bone. Left free to, they bend the legs at rest."""
    first, count = len(body.vertices), len(body.bones)
    steps = body.tips.rest - body.joints.rest
    firmness = np.array(
        [_TRUNK_HOLD if name.startswith(("Spine", "Chest", "Neck")) else _HOLD for name in body.bones]
    )
    across = crossing(unit(steps)) * firmness[:, None, None]
    carriers = followers[first + count : first + 2 * count] - followers[first : first + count]
    return _rows(across.reshape(-1, 3), carriers[np.arange(count).repeat(3)])


def _evidence(fit: Alignment, marks: sparse.csr_matrix, reach: float) -> tuple[sparse.csr_matrix, np.ndarray]:
    body, rows, gaps = fit.body, [], []
    for photo, sight in enumerate(fit.sights):
        posed, numbers = fit.posed(photo), fit.numbers[[photo]]
        pulls = sight.pulls(body, fit.caster, posed, numbers, reach, 260)
        points, landmarks = body.vertices[pulls.vertices[:, 0]], body.landmarks[sight.photo.landmarks]
        on_rim, on_marks = (
            (sight.by_place(posed.place(p), numbers) @ posed.blends(p)[..., :3])[0]
            for p in (points, landmarks)
        )
        # Many photos say little more than a few do about any one place.
        scale = np.sqrt(_SILHOUETTE * pulls.weights / len(fit.sights) ** 0.5) / sight.size
        starts = np.arange(0, pulls.vertices.size + 1, 2)
        carriers = sparse.csr_matrix(
            (pulls.shares.ravel(), pulls.vertices.ravel(), starts), (len(scale), marks.shape[1])
        )
        rows.append(_rows(np.einsum("n,np,npc->nc", scale, pulls.normals, on_rim), carriers))
        gaps.append(scale * pulls.gaps)
        misses = sight.landmark_misses(body, posed, numbers)[0]
        scale = np.sqrt(_LANDMARK * sight.landmark_weights(misses, 2.5)[0]).repeat(2)
        rows.append(_rows(scale[:, None] * on_marks.reshape(-1, 3), marks[sight.photo.landmarks.repeat(2)]))
        gaps.append(scale * misses.ravel())
    return sparse.vstack(rows).tocsr(), np.concatenate(gaps)


def refine(fit: Alignment, report: Report = ignore_progress) -> Alignment:
    """Offsets and poses by turns. The result's body has the animal's shape for good."""
    fit = fit.frozen()
    start, followers = fit.body, fit.body.followers()
    stiffness, offsets = _Stiffness(start), np.zeros_like(start.vertices.rest)
    turns = _bone_turns(start, followers)
    for done, reach in enumerate(_REACHES, 1):
        slopes, gaps = _evidence(fit, followers[-len(start.landmarks) :], reach)
        offsets = stiffness.solve(
            offsets, sparse.vstack([slopes, turns]), np.append(gaps, turns @ offsets.ravel())
        )
        fit = replace(
            fit, body=start.with_points(replace(start.points, rest=start.points.rest + followers @ offsets))
        )
        fit = fit.stepped(None, 0.03).stepped(None, 0.03)
        report(Progress("Refining", done, len(_REACHES)))
    return fit
