"""The colour and roughness of Cycles' hair BSDFs (Chiang et al. 2016, section 4.2)."""

import bpy
import numpy as np

from .graph import Node
from .points import constant

_EUMELANIN, _PHEOMELANIN = constant(0.506, 0.841, 1.653), constant(0.343, 0.733, 1.924)
_ROUGHNESS_POLYNOMIAL = constant(0.245, 5.574, -10.73, 2.532, -0.215, 5.969)


def absorption_from_reflectance(colour: np.ndarray, radial_roughness: np.ndarray) -> np.ndarray:
    return (np.log(colour.clip(min=1e-30)) / np.polyval(_ROUGHNESS_POLYNOMIAL, radial_roughness)) ** 2


def _random_factor(node: Node, amount: np.ndarray) -> np.ndarray:
    if not amount.any():
        return constant(1)
    random = node.input("Random") if node.source("Random") else node.points.strand_info("Random")
    return 1 + (2 * random - 1) * amount


def hair_roughness(node: Node) -> np.ndarray:
    """(..., 2): along the strand, and around it."""
    if node.node.type == "BSDF_HAIR":
        along, around = node.input("RoughnessU"), node.input("RoughnessV")
    else:
        factor = _random_factor(node, node.input("Random Roughness"))
        is_chiang = node.settings(bpy.types.ShaderNodeBsdfHairPrincipled).model == "CHIANG"
        along = node.input("Roughness") * factor
        around = node.input("Radial Roughness") * factor if is_chiang else along
    return np.concatenate(np.broadcast_arrays(along, around), axis=-1).clip(0, 1)


def hair_reflectance(node: Node) -> np.ndarray:
    """The colour of a mass of this hair, which unlike absorption can be mixed with other shaders."""
    if node.node.type == "BSDF_HAIR":
        return node.input("Color")
    parametrization = node.settings(bpy.types.ShaderNodeBsdfHairPrincipled).parametrization
    if parametrization == "COLOR":
        return node.input("Color")
    radial = hair_roughness(node)[..., 1:]
    if parametrization == "ABSORPTION":
        absorption = node.input("Absorption Coefficient")
    else:
        melanin = node.input("Melanin") * _random_factor(node, node.input("Random Color").clip(0, 1))
        redness = node.input("Melanin Redness")
        pigment = (1 - redness) * _EUMELANIN + redness * _PHEOMELANIN
        absorption = -np.log(np.maximum(1 - melanin, 1e-4)) * pigment
        absorption = absorption + absorption_from_reflectance(node.input("Tint"), radial)
    return np.exp(-np.sqrt(absorption.clip(min=0)) * np.polyval(_ROUGHNESS_POLYNOMIAL, radial))
