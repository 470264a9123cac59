"""The shape and colours of the demo fox."""
