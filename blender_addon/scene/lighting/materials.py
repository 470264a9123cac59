"""What a material does to the light round an animal, on average."""

from dataclasses import dataclass

import bpy
import numpy as np

from .nodes import NodeMeans, output_node, source

_SEE_THROUGH = ("BSDF_TRANSPARENT", "BSDF_GLASS", "BSDF_REFRACTION")
_MEAN_SPECULAR = 0.07  # what the Principled BSDF's default highlight reflects of even light


@dataclass(frozen=True, eq=False)
class MeanSurface:
    albedo: np.ndarray  # (3,)
    emission: np.ndarray  # (3,) radiance
    opacity: float  # 0 for a material that is only a volume
    has_volume: bool = False


def mean_surface(material: bpy.types.Material | None) -> MeanSurface:
    if material is None:
        return MeanSurface(np.full(3, 0.8), np.zeros(3), 1.0)
    output = output_node(material)
    if output is None:
        return MeanSurface(np.array(material.diffuse_color[:3]).clip(0, 1), np.zeros(3), 1.0)
    means, albedo, emission, clear = NodeMeans(), np.zeros(3), np.zeros(3), 0.0
    closures = means.closures(output, "Surface")
    if has_volume := source(output, "Volume")[0] is not None:
        clear = float(not closures)
    for weight, shader in closures:
        kind = shader.node.type
        if kind in _SEE_THROUGH:
            clear += weight
        elif kind == "EMISSION":
            emission += weight * means.colour(shader, "Color") * means.number(shader, "Strength")
        elif kind == "BSDF_PRINCIPLED":
            alpha = weight * np.clip(means.number(shader, "Alpha"), 0, 1)
            solid = alpha * (1 - np.clip(means.number(shader, "Transmission Weight"), 0, 1))
            specular = _MEAN_SPECULAR * 2 * means.number(shader, "Specular IOR Level")
            specular *= (1 - means.number(shader, "Metallic")) * (1 - means.number(shader, "Roughness") / 2)
            clear += weight - solid
            albedo += solid * (specular + (1 - specular) * means.colour(shader, "Base Color"))
            emission += (
                alpha * means.colour(shader, "Emission Color") * means.number(shader, "Emission Strength")
            )
        elif name := next((name for name in ("Color", "Base Color") if name in shader.node.inputs), None):
            albedo += weight * means.colour(shader, name)
    opacity = float(np.clip(1 - clear, 0, 1))
    return MeanSurface((albedo / max(opacity, 1e-3)).clip(0, 1), emission.clip(min=0), opacity, has_volume)
