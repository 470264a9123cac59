"""Masks: from pictures, from COCO's encodings, or cut out of the photo."""

from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageDraw

_MAX_PIXELS = 400_000_000
_CUTTING_SIDE = 480


def _run_lengths(text: str) -> list[int]:
    """COCO's compressed counts: signed groups of five bits, each count relative to the one two before."""
    counts: list[int] = []
    value = shift = 0
    for code in (ord(letter) - 48 for letter in text):
        value, shift = value | (code & 31) << shift, shift + 5
        if not code & 32:
            value -= (code & 16) >> 4 << shift
            counts.append(value + (counts[-2] if len(counts) > 2 else 0))
            value = shift = 0
    return counts


def decode_segmentation(segmentation: Any, width: int, height: int) -> Image.Image:
    """Polygons are in a picture of the given size; run lengths bring their own. Raises ValueError."""
    if isinstance(segmentation, list):
        if width * height > _MAX_PIXELS:
            raise ValueError("its photo's size is too large")
        image = Image.new("L", (width, height))
        for polygon in segmentation:
            if not np.isfinite(flat := np.array(polygon, float).ravel()).all():
                raise ValueError("a corner is not at a finite position")
            ImageDraw.Draw(image).polygon(flat.tolist(), 255)
        return image
    (height, width), counts = segmentation["size"], segmentation["counts"]
    counts = _run_lengths(counts) if isinstance(counts, str) else counts
    if min(counts) < 0 or sum(counts) != width * height or width * height > _MAX_PIXELS:
        raise ValueError("its run lengths do not add up to its size")
    return Image.fromarray(
        (np.arange(len(counts)) % 2 * 255).astype(np.uint8).repeat(counts).reshape(width, height).T
    )


def has_alpha(image: Image.Image) -> bool:
    return image.has_transparency_data and np.asarray(image.convert("RGBA"))[..., 3].min() < 128


def values_at(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    x, y = positions.astype(int).clip(0, np.array(values.shape[1::-1]) - 1).T
    return values[y, x]


def border_values(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def binary_mask(image: Image.Image, size: tuple[int, int], positions: np.ndarray) -> np.ndarray:
    """(H, W) bool. The landmarks' `positions` tell which of its values is the animal."""
    if has_alpha(image):
        image = image.convert("RGBA").getchannel("A")
    elif image.mode not in ("P", "L", "I", "I;16", "F"):
        image = Image.fromarray(np.asarray(image.convert("RGB")).max(axis=2))
    values = np.asarray(image.resize(size, Image.Resampling.NEAREST))
    if image.mode != "P" and len(np.unique(values[::2, ::2])) > 8:  # soft edges, or JPEG's noise
        values = values > (float(values.min()) + float(values.max())) / 2
    border = border_values(values)
    labels, votes = np.unique(values_at(values, positions), return_counts=True)
    # Landmarks at tips often miss the mask, so the value that lines the border needs nearly all of them.
    votes = votes * np.where([(border == label).mean() > 0.5 for label in labels], 0.15, 1)
    return values == labels[votes.argmax()]


def cut_out(rgb: np.ndarray, guess: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """GrabCut (Rother et al. 2004), started from the silhouette of a body that fits the landmarks."""
    size, scale = rgb.shape[1::-1], min(_CUTTING_SIDE / max(rgb.shape), 1)
    small = cv2.resize(rgb, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    inside = cv2.resize(guess.astype(np.uint8), small.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    depth, gap = (
        cv2.distanceTransform(part, cv2.DIST_L2, 3) / inside.sum() ** 0.5 for part in (inside, 1 - inside)
    )
    zones = [depth > 0.6 * depth.max(), gap < 0.02, gap < 0.35]
    labels = np.select(zones, [cv2.GC_FGD, cv2.GC_PR_FGD, cv2.GC_PR_BGD], cv2.GC_BGD).astype(np.uint8)
    x, y = (positions * scale).astype(int).clip(0, np.array(small.shape[1::-1]) - 1).T
    labels[y, x] = cv2.GC_FGD
    if (labels % 2).all() or not inside.any():
        return guess
    cv2.setRNGSeed(0)
    cv2.grabCut(small, labels, (0, 0, 0, 0), np.zeros((1, 65)), np.zeros((1, 65)), 3, cv2.GC_INIT_WITH_MASK)
    parts = cv2.connectedComponents(labels % 2)[1]
    kept = np.isin(parts, parts[(depth > 0) & (parts > 0)])
    return cv2.resize(kept.astype(np.float32), size) > 0.5
