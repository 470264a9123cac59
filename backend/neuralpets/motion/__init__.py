"""Training motion controllers. `neuralpets_core.motion` plays them, without torch."""
