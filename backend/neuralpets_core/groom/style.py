"""The settings of a coat, and the presets."""

from dataclasses import dataclass, replace

SETTINGS = "neuralpets_groom"  # the property of a Blender object that holds a `Style` and more


@dataclass(frozen=True)
class Style:
    """Lengths are in scene units. The defaults suit an animal one unit long."""

    length: float = 0.034
    density: float = 1.0
    thickness: float = 1.0
    lean: float = 0.62  # 0 stands up, 1 lies along the skin
    mess: float = 0.35
    curl_radius: float = 0.0  # as a fraction of the strand's length
    curl_frequency: float = 2.0  # turns from root to tip
    clump_radius: float = 0.011
    clumping: float = 0.35  # of dry fur; water takes it to 1
    clump_shape: float = 0.15  # 0 leans straight to the clump's tip, 1 gathers near the root
    wetness: float = 0.0
    rain: float = 0.0  # drops a second
    dry_time: float = 20.0  # seconds; 0 never dries
    stiffness: float = 4.0  # natural frequency in hertz
    damping: float = 0.35
    gravity: float = 0.4
    wind: float = 1.0
    inertia: float = 1.0
    layers: int = 32
    root_shadow: float = 0.6
    shine: float = 0.25

    def scaled(self, size: float) -> "Style":
        return replace(self, length=self.length * size, clump_radius=self.clump_radius * size)


PRESETS = {
    "natural": Style(),
    "short": Style(length=0.015, lean=0.78, mess=0.18, clumping=0.15, clump_radius=0.008, layers=16),
    "fluffy": Style(length=0.055, lean=0.35, mess=0.45, clumping=0.25, clump_radius=0.014, layers=48),
    "curly": Style(length=0.04, lean=0.2, curl_radius=0.2, clumping=0.9, clump_shape=0.8, layers=64),
    "wet": Style(length=0.046, lean=0.55, wetness=0.9, clump_radius=0.013, clump_shape=0.3, layers=48),
}
