"""Detail beyond the shape space: an offset for each vertex at rest, shared by all photos (SMALR, Eq. 9)."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from neuralpets_core.geometry.so3 import nearest_rotation, skew
from neuralpets_core.geometry.vectors import unit
from neuralpets_core.progress import Progress, Report, ignore_progress

from ..body.model import MIRROR_X, BodyModel
from ..body.polygons import edges, neighbour_means
from .align import Alignment

_SILHOUETTE, _LANDMARK = 3000.0, 0.004
_LAPLACIAN, _SYMMETRY, _DAMPING = 70.0, 3.0, 0.01
_HEAD_RIGIDITY = 0.7
_BONE_WEIGHT, _TRUNK_BONE_WEIGHT = 25.0, 3.0
_MIN_EDGE_RATIO, _SHORT_EDGE_WEIGHT = 0.7, 8.0  # a penalty on edges that shrink below this ratio
_MATCH_RADII = (0.1, 0.08, 0.06, 0.05, 0.04, 0.03)
_SOLVER_STEPS = 80


class _Regularisers:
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
        self._short_edges = np.zeros(len(pairs), bool)
        identity = sparse.identity(count, format="csr")
        laplacian = identity - neighbour_means(body.polygons, count)
        plain = self._differences.T @ sparse.diags(self._weights) @ self._differences
        plain += _LAPLACIAN * laplacian.T @ laplacian + _DAMPING * identity
        asymmetries = [identity - flip * identity[body.mirror] for flip in MIRROR_X[:2]]
        self._axes = [(plain + _SYMMETRY * each.T @ each).tocsr() for each in asymmetries]
        # The data's share of the diagonal is left out, so this factorisation serves every round.
        self._factors = splu(
            (plain + _SYMMETRY * identity / 4).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )

    def _arap_right_side(self, offsets: np.ndarray) -> np.ndarray:
        before, after = self._differences @ self._rest, self._differences @ (self._rest + offsets)
        ends = abs(self._differences)
        covariances = (ends.T @ (after[:, :, None] * before[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
        rotations = (ends @ nearest_rotation(covariances).reshape(-1, 9)).reshape(-1, 3, 3) / 2
        return self._differences.T @ (
            self._weights[:, None] * (np.einsum("eij,ej->ei", rotations, before) - before)
        )

    def _short_edge_terms(self, offsets: np.ndarray) -> tuple[sparse.csr_matrix, np.ndarray]:
        before = self._differences @ self._rest
        lengths, directions = np.linalg.norm(before, axis=1), unit(before)
        shortfall = (directions * (self._differences @ offsets)).sum(axis=1) + (1 - _MIN_EDGE_RATIO) * lengths
        self._short_edges |= shortfall < 0
        held = np.flatnonzero(self._short_edges)
        return _chain_to_vertices(
            _SHORT_EDGE_WEIGHT * directions[held], self._differences[held]
        ), _SHORT_EDGE_WEIGHT * shortfall[held].clip(None, 0)

    def solve(self, offsets: np.ndarray, jacobian: sparse.csr_matrix, residuals: np.ndarray) -> np.ndarray:
        """New offsets, given the weighted `residuals` and their `jacobian` at the current `offsets`."""
        edge_jacobian, shortfall = self._short_edge_terms(offsets)
        jacobian, residuals = (
            sparse.vstack([jacobian, edge_jacobian]).tocsr(),
            np.concatenate([residuals, shortfall]),
        )
        transposed, shape = jacobian.T.tocsr(), (offsets.size,) * 2

        def multiply(flat: np.ndarray) -> np.ndarray:
            rows = flat.reshape(-1, 3)
            stiff = np.hstack([self._axes[0] @ rows[:, :1], self._axes[1] @ rows[:, 1:]])
            return stiff.ravel() + transposed @ (jacobian @ flat)

        right_side = self._arap_right_side(offsets).ravel() + transposed @ (
            jacobian @ offsets.ravel() - residuals
        )
        preconditioner = LinearOperator(
            shape, lambda flat: self._factors.solve(flat.reshape(-1, 3)).ravel(), dtype=float
        )
        system = LinearOperator(shape, multiply, dtype=float)
        return cg(system, right_side, offsets.ravel(), maxiter=_SOLVER_STEPS, M=preconditioner)[0].reshape(
            -1, 3
        )


def _chain_to_vertices(jacobian: np.ndarray, weights: sparse.csr_matrix) -> sparse.csr_matrix:
    """The chain rule from a Jacobian (N, 3) by interpolated points to one by the vertices' offsets."""
    entries = weights.tocoo()
    places = entries.row.repeat(3), (3 * entries.col[:, None] + np.arange(3)).ravel()
    values = (entries.data[:, None] * jacobian[entries.row]).ravel()
    return sparse.csr_matrix((values, places), (len(jacobian), 3 * weights.shape[1]))


def _bone_rotation_jacobian(body: BodyModel, interpolation: sparse.csr_matrix) -> sparse.csr_matrix:
    """How offsets rotate each bone. Without a penalty on this, they bend the legs in the rest pose."""
    first, count = len(body.vertices), len(body.bones)
    steps = body.tips.rest - body.joints.rest
    bone_weights = np.array(
        [
            _TRUNK_BONE_WEIGHT if name.startswith(("Spine", "Chest", "Neck")) else _BONE_WEIGHT
            for name in body.bones
        ]
    )
    across = skew(unit(steps)) * bone_weights[:, None, None]
    weights = interpolation[first + count : first + 2 * count] - interpolation[first : first + count]
    return _chain_to_vertices(across.reshape(-1, 3), weights[np.arange(count).repeat(3)])


def _data_terms(
    fit: Alignment, landmark_weights: sparse.csr_matrix, radius: float
) -> tuple[sparse.csr_matrix, np.ndarray]:
    body, rows, weighted = fit.body, [], []
    for photo, terms in enumerate(fit.terms_by_photo):
        posed, parameters = fit.posed(photo), fit.parameters[[photo]]
        matches = terms.match(body, fit.renderer, posed, parameters, radius, 260)
        points, landmarks = body.vertices[matches.vertices[:, 0]], body.landmarks[terms.photo.landmarks]
        d_contour, d_landmarks = (
            (terms.d_position(posed.positions(p), parameters) @ posed.blended_transforms(p)[..., :3])[0]
            for p in (points, landmarks)
        )
        # Errors are correlated between photos, so the total weight grows only with the root of their number.
        scale = np.sqrt(_SILHOUETTE * matches.weights / len(fit.terms_by_photo) ** 0.5) / terms.size
        starts = np.arange(0, matches.vertices.size + 1, 2)
        weights = sparse.csr_matrix(
            (matches.barycentrics.ravel(), matches.vertices.ravel(), starts),
            (len(scale), landmark_weights.shape[1]),
        )
        rows.append(_chain_to_vertices(np.einsum("n,np,npc->nc", scale, matches.normals, d_contour), weights))
        weighted.append(scale * matches.residuals)
        residuals = terms.landmark_residuals(body, posed, parameters)[0]
        scale = np.sqrt(_LANDMARK * terms.landmark_weights(residuals, 2.5)[0]).repeat(2)
        rows.append(
            _chain_to_vertices(
                scale[:, None] * d_landmarks.reshape(-1, 3), landmark_weights[terms.photo.landmarks.repeat(2)]
            )
        )
        weighted.append(scale * residuals.ravel())
    return sparse.vstack(rows).tocsr(), np.concatenate(weighted)


def refine(fit: Alignment, report: Report = ignore_progress) -> Alignment:
    """Alternates between offsets and poses. The result's body has its shape baked in."""
    fit = fit.baked()
    start, interpolation = fit.body, fit.body.vertex_interpolation()
    regularisers, offsets = _Regularisers(start), np.zeros_like(start.vertices.rest)
    d_bones = _bone_rotation_jacobian(start, interpolation)
    for done, radius in enumerate(_MATCH_RADII, 1):
        jacobian, residuals = _data_terms(fit, interpolation[-len(start.landmarks) :], radius)
        offsets = regularisers.solve(
            offsets, sparse.vstack([jacobian, d_bones]), np.append(residuals, d_bones @ offsets.ravel())
        )
        fit = replace(
            fit,
            body=start.with_points(replace(start.points, rest=start.points.rest + interpolation @ offsets)),
        )
        fit = fit.stepped(None, 0.03).stepped(None, 0.03)
        report(Progress("Refining", done, len(_MATCH_RADII)))
    return fit
