"""The parametric quadruped that photos and motion capture are fitted with. It needs no torch."""
