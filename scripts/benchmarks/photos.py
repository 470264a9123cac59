"""Fit each photo of a folder on its own, and score the silhouettes and the keypoints withheld from the fit.

Every fourth keypoint is withheld. One is a hit within 0.15 of the root of the mask's area.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image
from threadpoolctl import threadpool_limits

from neuralpets.body.model import load_body
from neuralpets.body.silhouette import mask_iou
from neuralpets.photos.align import align
from neuralpets.photos.fit import masked
from neuralpets.photos.folder import read_photos
from neuralpets.photos.overlay import overlay
from neuralpets.photos.photo_terms import PhotoTerms
from neuralpets.photos.refine import refine
from neuralpets_core.geometry.raster import clay_render

_CELL = 190


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--family")
    parser.add_argument("--cut-out", action="store_true", help="also score masks cut out from the landmarks")
    parser.add_argument("--sheet", type=Path, help="draw each fit, and its animal at rest from the far side")
    arguments = parser.parse_args()
    body, photos, started = load_body(), read_photos(arguments.folder), time.process_time()
    figures: dict[str, list[float]] = {"iou_parametric": [], "iou": [], "withheld_hits": []}
    sheet = Image.new("RGB", (10 * _CELL, -(-len(photos) // 5) * _CELL), "white")
    for number, photo in enumerate(photos):
        kept = np.random.default_rng(number).permutation(len(photo.landmarks)) % 4 > 0
        given = replace(photo, landmarks=photo.landmarks[kept], places=photo.places[kept])
        rough = align(body, [PhotoTerms(given)], arguments.family)[0]
        fit, whole = refine(rough), PhotoTerms(photo)
        residuals = whole.landmark_residuals(fit.body, fit.posed(0), fit.parameters)[0, ~kept]
        figures["withheld_hits"] += (np.linalg.norm(residuals, axis=1) < 0.15 * whole.size).tolist()
        figures["iou_parametric"].append(rough.iou(0))
        figures["iou"].append(fit.iou(0))
        if arguments.cut_out:
            cut = masked(replace(photo, mask=None), body, arguments.family).mask
            assert cut is not None and photo.mask is not None
            figures.setdefault("cut_out_iou", []).append(mask_iou(cut, photo.mask))
        if arguments.sheet:
            picture, (y, x) = overlay(fit, 0), divmod(number, 5)
            picture.thumbnail((_CELL, _CELL))
            turn = -1.2 * np.sign(fit.parameters[0, 5])
            sheet.paste(picture, (2 * x * _CELL, y * _CELL))
            sheet.paste(
                Image.fromarray(clay_render(fit.body.vertices.rest, body.triangles, turn, _CELL, _CELL)),
                ((2 * x + 1) * _CELL, y * _CELL),
            )
    if arguments.sheet:
        sheet.save(arguments.sheet)
    means = {name: round(float(np.mean(values)), 3) for name, values in figures.items()}
    more = {
        "photos": len(photos),
        "withheld": len(figures["withheld_hits"]),
        "least_iou": round(min(figures["iou"]), 3),
    }
    print(json.dumps(means | more | {"cpu_seconds": round(time.process_time() - started)}))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
