"""Reduces a material's lobes to the one BSDF that a pet has at each point."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .closures import Lobe, material_lobes
from .graph import NodeEvaluation
from .hair_bsdf import absorption_from_reflectance
from .points import constant

_LEAST_WEIGHT = 1e-6  # keeps the colour of what is fully transparent, which filtering would otherwise darken


@dataclass(frozen=True, eq=False)
class Finish:
    """A surface's properties other than colour and alpha."""

    roughness: np.ndarray
    specular: np.ndarray
    metallic: np.ndarray
    emission: np.ndarray


@dataclass(frozen=True, eq=False)
class StrandShading:
    """As in `Fur`. Only `colour` and `alpha` vary along a curve."""

    colour: np.ndarray
    alpha: np.ndarray
    roughness: np.ndarray
    opaque: np.ndarray


def _total(values: Iterable[np.ndarray]) -> np.ndarray:
    return sum(values, constant(0))


def _shares(lobes: list[Lobe]) -> tuple[list[tuple[Lobe, np.ndarray]], np.ndarray]:
    """Each visible lobe with its weight in what is not transparent, and the alpha."""
    opacities = [lobe.opacity() for lobe in lobes]
    clear = _total(lobe.weight * (1 - opacity) for lobe, opacity in zip(lobes, opacities, strict=True))
    alpha = (1 - clear).clip(0, 1)
    weights = [
        (lobe, lobe.weight * opacity)
        for lobe, opacity in zip(lobes, opacities, strict=True)
        if lobe.kind != "transparent"
    ]
    if len(lobes) == len(weights) == 1 and (lobes[0].weight == 1).all():
        return [(lobes[0], lobes[0].weight)], alpha
    whole = np.maximum(alpha, _total(weight for _, weight in weights).clip(max=1)) + _LEAST_WEIGHT * len(
        weights
    )
    return [(lobe, (weight + _LEAST_WEIGHT) / whole) for lobe, weight in weights], alpha


def _glossy_is_metal(shares: list[tuple[Lobe, np.ndarray]]) -> np.ndarray:
    """A Glossy BSDF is a metal where it outweighs the other lobes, and their highlight elsewhere."""
    if not any(lobe.kind == "glossy" for lobe, _ in shares):
        return constant(0)
    signs = {"glossy": 1, "emission": 0}
    return (_total(share * signs.get(lobe.kind, -1) for lobe, share in shares) > 1e-4).astype(np.float32)


def surface_colour(evaluation: NodeEvaluation) -> tuple[np.ndarray, np.ndarray]:
    """Linear base colour, and straight alpha."""
    shares, alpha = _shares(material_lobes(evaluation))
    is_metal = _glossy_is_metal(shares)
    colour = _total(
        lobe.colour() * (share * is_metal if lobe.kind == "glossy" else share) for lobe, share in shares
    )
    return colour.clip(0, 1), alpha


def surface_finish(evaluation: NodeEvaluation) -> Finish:
    shares, _ = _shares(material_lobes(evaluation))
    is_metal = _glossy_is_metal(shares)
    roughness = highlights = specular = metallic = constant(0)
    for lobe, share in shares:
        lobe.check()
        if lobe.kind == "hair":
            evaluation.warn("a hair BSDF on a mesh")
        own_specular, own_metallic = lobe.specular(), lobe.metallic().clip(0, 1)
        if lobe.kind == "glossy":
            own_specular, own_metallic = lobe.colour().mean(axis=-1, keepdims=True) * (1 - is_metal), is_metal
        highlight = share * (own_specular + own_metallic + _LEAST_WEIGHT)
        roughness, highlights = roughness + highlight * lobe.roughness()[..., :1], highlights + highlight
        specular, metallic = specular + share * own_specular, metallic + share * own_metallic
    emission = _total(share * lobe.emission() for lobe, share in shares)
    roughness = roughness / np.maximum(highlights, 1e-30)
    return Finish(roughness.clip(0, 1), specular.clip(0, 1), metallic.clip(0, 1), emission.clip(0, 1e6))


def _along_curve(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=1, keepdims=True) if values.ndim == 3 else values


def strand_shading(evaluation: NodeEvaluation) -> StrandShading:
    """For points of the shape (curves, positions). A mix with a hair BSDF has the hair's roughness."""
    shares, alpha = _shares(material_lobes(evaluation))
    for lobe, _ in shares:
        lobe.check()
        if lobe.emission().any():
            evaluation.warn("emission from strands")
        if lobe.metallic().any():
            evaluation.warn("metallic strands")
    hair = _along_curve(_total(share for lobe, share in shares if lobe.kind == "hair"))
    other = _along_curve(_total(share for lobe, share in shares if lobe.kind != "hair"))
    counted = [(lobe, share * ((hair > 0) == (lobe.kind == "hair"))) for lobe, share in shares]
    roughness = _total(share * lobe.roughness().clip(0, 1) for lobe, share in counted)
    roughness = roughness / np.maximum(_total(share for _, share in counted), 1e-30)
    albedo = _total(share * lobe.colour() for lobe, share in shares if lobe.kind != "hair")
    coat = _total(share * lobe.colour() for lobe, share in shares if lobe.kind == "hair")
    hair_here = _total(share for lobe, share in shares if lobe.kind == "hair")
    absorption = absorption_from_reflectance(
        (coat / np.maximum(hair_here, 1e-30)).clip(0, 1), roughness[..., -1:]
    )
    colour = (albedo + hair_here * np.exp(-2 * absorption)).clip(0, 1)
    return StrandShading(colour, alpha, _along_curve(roughness), 1 - hair / np.maximum(hair + other, 1e-30))
