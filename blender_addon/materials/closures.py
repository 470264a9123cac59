"""A material's shader nodes as a list of weighted lobes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

import bpy
import numpy as np

from ..scene.access import typed
from .graph import Node, NodeEvaluation
from .hair_bsdf import hair_reflectance, hair_roughness
from .input_nodes import normal_reflectance
from .points import constant

_Lazy = Callable[[], np.ndarray]
_ZERO, _ONE = partial(constant, 0), partial(constant, 1)
_BLACK, _GREY = partial(constant, 0, 0, 0), partial(constant, 0.5, 0.5, 0.5)
_GLASS_TRANSMITTANCE = 0.92  # what two surfaces of glass do not reflect
_PRINCIPLED_EXTRAS = {
    "Subsurface Weight": "subsurface scattering",
    "Coat Weight": "a coat",
    "Sheen Weight": "sheen",
    "Anisotropic": "anisotropy",
    "Thin Film Thickness": "a thin film",
}


@dataclass(frozen=True, eq=False)
class Lobe:
    """Its properties are computed on request, so that a texture of the colour evaluates nothing else."""

    kind: Literal["surface", "glossy", "hair", "emission", "transparent"]
    weight: np.ndarray
    colour: _Lazy = _BLACK  # the albedo
    roughness: _Lazy = _ONE  # of hair, (..., 2): along the strand and around it
    specular: _Lazy = _ZERO
    metallic: _Lazy = _ZERO
    emission: _Lazy = _BLACK
    opacity: _Lazy = _ONE
    check: Callable[[], None] = lambda: None  # warns of the inputs that are ignored


def material_lobes(evaluation: NodeEvaluation) -> list[Lobe]:
    material = evaluation.material
    if material is None:
        return [_plain(constant(0.8, 0.8, 0.8), 0.5, 0.04, 0)]
    if material.node_tree is None or (bpy.app.version < (5, 0, 0) and not material.use_nodes):
        colour = constant(*material.diffuse_color[:3])
        return [_plain(colour, material.roughness, 0.08 * material.specular_intensity, material.metallic)]
    end = typed(material.node_tree, bpy.types.ShaderNodeTree).get_output_node("CYCLES")
    if end is None:
        return [Lobe("surface", _ONE())]
    output = Node(end, None, evaluation)
    if output.source("Displacement"):
        evaluation.warn("displacement")
    if output.source("Volume"):
        evaluation.warn("a volume shader")
        if not output.source("Surface"):
            return [Lobe("transparent", _ONE(), opacity=_ZERO)]
    return list(_lobes(output, "Surface", _ONE()))


def _plain(colour: np.ndarray, roughness: float, specular: float, metallic: float) -> Lobe:
    rough, reflective, metal = (partial(constant, value) for value in (roughness, specular, metallic))
    return Lobe("surface", _ONE(), lambda: colour, rough, reflective, metal)


def _lobes(consumer: Node, socket: str | int, weight: np.ndarray) -> Iterator[Lobe]:
    node = consumer.source(socket)
    if node is None or (weight.ndim == 1 and not weight.any()):
        return
    if node.node.type == "MIX_SHADER":
        factor = node.input(0).clip(0, 1)
        yield from _lobes(node, 1, weight * (1 - factor))
        yield from _lobes(node, 2, weight * factor)
    elif node.node.type == "ADD_SHADER":
        yield from _lobes(node, 0, weight)
        yield from _lobes(node, 1, weight)
    elif not any(output.type == "SHADER" for output in node.node.outputs):
        yield Lobe("emission", weight, emission=partial(consumer.input, socket))
    else:
        yield _lobe(node, weight)


def _lobe(node: Node, weight: np.ndarray) -> Lobe:
    kind, warn = node.node.type, node.evaluation.warn
    colour, roughness = partial(node.input, "Color"), partial(node.input, "Roughness")
    if node.has_input("Normal") and node.source("Normal"):
        warn("a normal or bump map")
    if kind == "BSDF_PRINCIPLED":
        return _principled(node, weight)
    if kind in ("BSDF_HAIR_PRINCIPLED", "BSDF_HAIR"):
        check = partial(_check_hair, node)
        return Lobe(
            "hair", weight, partial(hair_reflectance, node), partial(hair_roughness, node), check=check
        )
    if kind == "BSDF_DIFFUSE":
        return Lobe("surface", weight, colour)
    if kind == "BSDF_GLOSSY":
        return Lobe("glossy", weight, colour, roughness)
    if kind == "BSDF_METALLIC":
        if node.node.path_resolve("fresnel_type") != "F82":
            warn("a physical conductor")
        return Lobe("surface", weight, partial(node.input, "Base Color"), roughness, metallic=_ONE)
    if kind == "EMISSION":
        return Lobe("emission", weight, emission=lambda: colour() * node.input("Strength"))
    if kind == "BSDF_TRANSPARENT":
        return Lobe("transparent", weight, opacity=lambda: 1 - _mean(colour()))
    if kind in ("BSDF_GLASS", "BSDF_REFRACTION"):
        warn("refraction")
        return Lobe(
            "surface",
            weight,
            lambda: colour() * (1 - _GLASS_TRANSMITTANCE),
            roughness,
            lambda: normal_reflectance(node.input("IOR")),
            opacity=lambda: 1 - _GLASS_TRANSMITTANCE * _mean(colour()),
        )
    warn(f"the {node.node.bl_label} node")
    return Lobe("surface", weight, colour if node.has_input("Color") else _GREY)


def _mean(colour: np.ndarray) -> np.ndarray:
    return colour.mean(axis=-1, keepdims=True).clip(0, 1)


def _principled(node: Node, weight: np.ndarray) -> Lobe:
    def transmission() -> np.ndarray | None:
        amount = node.input("Transmission Weight").clip(0, 1)
        if amount.ndim == 1 and not amount.any():
            return None
        node.evaluation.warn("refraction")
        return amount * (1 - node.input("Metallic").clip(0, 1)) * _GLASS_TRANSMITTANCE

    def colour() -> np.ndarray:
        clear = transmission()
        return node.input("Base Color") if clear is None else node.input("Base Color") * (1 - clear)

    def opacity() -> np.ndarray:
        alpha, clear = node.input("Alpha").clip(0, 1), transmission()
        return alpha if clear is None else alpha * (1 - clear * _mean(node.input("Base Color")))

    def specular() -> np.ndarray:
        level = 2 * node.input("Specular IOR Level") * _mean(node.input("Specular Tint"))
        return normal_reflectance(node.input("IOR")) * level

    def emission() -> np.ndarray:
        return node.input("Emission Color") * node.input("Emission Strength")

    def check() -> None:
        for name, feature in _PRINCIPLED_EXTRAS.items():
            if node.has_input(name) and (node.input(name) > 0).any():
                node.evaluation.warn(feature)

    roughness, metallic = partial(node.input, "Roughness"), partial(node.input, "Metallic")
    return Lobe("surface", weight, colour, roughness, specular, metallic, emission, opacity, check)


def _check_hair(node: Node) -> None:
    if node.node.type == "BSDF_HAIR":
        node.evaluation.warn("the Hair BSDF node")
    elif node.settings(bpy.types.ShaderNodeBsdfHairPrincipled).model == "HUANG":
        node.evaluation.warn("the Huang hair model")
    elif (node.input("Coat") > 0).any():
        node.evaluation.warn("a coat")
