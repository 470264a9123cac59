"""How a quadruped is built. The demo fox and the body model are both sculpted from this."""
