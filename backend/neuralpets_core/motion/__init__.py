"""Motion synthesis: commands go in, and poses of any quadruped skeleton come out."""
