"""Neural Pets: furry rigged animals as neural volumes with the Cycles look."""

from neuralpets_core.released_paths import redirect_released_paths

redirect_released_paths(__name__, "neuralpets")
