"""What hair dynamics need on both sides."""
