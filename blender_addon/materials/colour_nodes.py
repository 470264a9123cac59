"""The colour and conversion nodes that geometry nodes lack."""

import numpy as np

from .graph import LUMINANCE, Node
from .points import constant


def _joined(*channels: np.ndarray) -> np.ndarray:
    return np.concatenate(np.broadcast_arrays(*channels), axis=-1)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.where(denominator != 0, numerator / np.where(denominator != 0, denominator, 1), 0)


def _split(colour: np.ndarray, mode: str) -> list[np.ndarray]:
    """The channels of a colour in RGB, HSV or HSL."""
    red, green, blue = np.split(colour, 3, axis=-1)
    if mode == "RGB":
        return [red, green, blue]
    high, low = np.maximum(np.maximum(red, green), blue), np.minimum(np.minimum(red, green), blue)
    chroma = high - low
    sixths = np.select(
        [red == high, green == high], [green - blue, blue - red + 2 * chroma], red - green + 4 * chroma
    )
    hue = _ratio(sixths, 6 * chroma) % 1
    if mode == "HSV":
        return [hue, _ratio(chroma, high), high]
    lightness = np.minimum((high + low) / 2, 1)
    return [hue, _ratio(chroma, np.where(lightness > 0.5, 2 - high - low, high + low)), lightness]


def _merged(first: np.ndarray, second: np.ndarray, third: np.ndarray, mode: str) -> np.ndarray:
    if mode == "RGB":
        return _joined(first, second, third)
    pure = (np.abs(first * 6 - constant(3, 2, 4)) * constant(1, -1, -1) + constant(-1, 2, 2)).clip(0, 1)
    if mode == "HSV":
        return ((pure - 1) * second + 1) * third
    return (pure - 0.5) * (1 - np.abs(2 * third - 1)) * second + third


def _mode(node: Node) -> str:
    return getattr(node.node, "mode", "HSV" if node.node.type.endswith("HSV") else "RGB")


def separate(node: Node, output: str) -> np.ndarray:
    index = [socket.identifier for socket in node.node.outputs].index(output)
    return _split(node.input(0), _mode(node))[index]


def combine(node: Node, output: str) -> np.ndarray:
    return _merged(node.input(0), node.input(1), node.input(2), _mode(node))


def hue_saturation(node: Node, output: str) -> np.ndarray:
    colour = node.input("Color")
    hue, saturation, value = _split(colour, "HSV")
    hue, saturation = (hue + node.input("Hue") + 0.5) % 1, (saturation * node.input("Saturation")).clip(0, 1)
    changed = _merged(hue, saturation, value * node.input("Value"), "HSV")
    return (colour + (changed - colour) * node.input("Fac")).clip(min=0)


def gamma(node: Node, output: str) -> np.ndarray:
    colour, exponent = node.input(0), node.input(1)
    return np.where((colour > 0) | (exponent == 0), np.maximum(colour, 1e-30) ** exponent, colour)


def brightness_contrast(node: Node, output: str) -> np.ndarray:
    colour, brightness, contrast = map(node.input, range(3))
    return ((1 + contrast) * colour + brightness - contrast / 2).clip(min=0)


def invert(node: Node, output: str) -> np.ndarray:
    factor, colour = node.input(0), node.input(1)
    return colour + factor * (1 - 2 * colour)


def luminance(node: Node, output: str) -> np.ndarray:
    return (node.input(0) @ LUMINANCE)[..., None]
