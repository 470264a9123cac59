"""Training motion controllers. Playing them is in `neuralpets_addon.motion`, which needs no torch."""
