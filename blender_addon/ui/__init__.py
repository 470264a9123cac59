"""Panels, operators and settings. Each module with `register` and `unregister` is loaded by name order."""


class SidebarPanel:
    """Mixin that puts a panel in the Neural Pets tab of the 3D View's sidebar."""

    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "Neural Pets"
