"""Steering pets live, in the viewport and in VR (Artemis, section 5)."""
