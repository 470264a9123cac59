"""Rendering one view: the scene's own Cycles look, with noise that averages out."""

import bpy
import numpy as np

from neuralpets_core.camera import Camera
from neuralpets_core.errors import PetError

from ..scene.camera import add_camera, place_camera
from ..scene.cycles import image_pixels, render_still, saved_render, use_cycles, use_exr, use_plain_frames
from ..scene.overrides import set_known

Bounds = tuple[int, int, int, int]  # left, top, right, bottom, in pixels


class ViewRenderer:
    """Takes over the scene's camera and output. The pixel filter, bounces and clamps stay the scene's."""

    def __init__(self) -> None:
        scene = bpy.context.scene
        layer = bpy.context.view_layer
        self._scene, self._trust_bounds = scene, True
        self._first_device = use_cycles(scene)
        scene.animation_data_clear()  # keys on these settings would undo them
        scene.timeline_markers.clear()  # a marker would switch the camera
        scene.camera = add_camera(scene)
        # One image reads every view back. Removing a data block would make Cycles rebuild the fur's BVH.
        self._image = bpy.data.images.new("View", 1, 1)
        self._image.source = "FILE"
        use_plain_frames(scene, layer)
        use_exr(scene)
        scene.render.image_settings.color_management = "FOLLOW_SCENE"
        set_known(scene.render, resolution_percentage=100, pixel_aspect_x=1, pixel_aspect_y=1)
        set_known(scene.render, use_motion_blur=False, use_persistent_data=True, threads_mode="AUTO")
        set_known(scene.cycles, use_denoising=False, use_adaptive_sampling=False, time_limit=0)
        set_known(scene.cycles, use_animated_seed=False, sample_offset=0, use_sample_subset=False)
        set_known(scene.cycles, auto_scrambling_distance=False, scrambling_distance=1, use_guiding=False)
        set_known(scene.cycles, use_camera_cull=False, use_distance_cull=False, use_layer_samples="IGNORE")
        set_known(scene.cycles, debug_use_spatial_splits=False)
        for passes in (layer, layer.cycles):
            for name in dir(passes):
                if name.startswith("use_pass_") and getattr(passes, name) is True:
                    setattr(passes, name, name == "use_pass_combined")
        layer.use_pass_combined, layer.cycles.denoising_store_passes = True, False

    @property
    def device(self) -> str:
        return self._first_device if self._scene.cycles.device == "GPU" else "CPU"

    def render_exr(self, camera: Camera, bounds: Bounds, samples: int, seed: int) -> bytes:
        """An OpenEXR file of the whole frame. Only `bounds` is traced, unless the animal overflows it."""
        scene, full_frame = self._scene, (0, 0, camera.width, camera.height)
        place_camera(scene, camera, far=camera.near * 1e5)
        if samples != scene.cycles.samples:
            # A kept session remembers the old count in its noise, which a resumed capture could not repeat.
            scene.render.use_persistent_data = False
            scene.render.use_persistent_data = True
        scene.cycles.samples, scene.cycles.seed = samples, seed
        left, top, right, bottom = bounds = bounds if self._trust_bounds else full_frame
        render = scene.render
        render.use_border = True
        # Blender truncates the border to whole pixels.
        render.border_min_x, render.border_max_x = ((x + 0.25) / camera.width for x in (left, right))
        render.border_min_y, render.border_max_y = (1 - (y - 0.25) / camera.height for y in (bottom, top))
        render_still()
        with saved_render(scene) as path:
            self._image.filepath_raw = str(path)
            self._image.reload()
            exr, alpha = path.read_bytes(), image_pixels(self._image)[..., 3]
        traced = alpha[top:bottom, left:right]
        edges = (traced[:, 0], traced[0], traced[:, -1], traced[-1])
        if any(
            np.any(edge) for edge, side, end in zip(edges, bounds, full_frame, strict=True) if side != end
        ):
            self._trust_bounds = False
            return self.render_exr(camera, full_frame, samples, seed)
        if not alpha.any():
            raise PetError(
                "The animal does not show in a render. Check that it is visible to the camera, and that its "
                "collection is neither a holdout nor indirect only."
            )
        return exr
