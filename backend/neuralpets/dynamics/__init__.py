"""Learned hair dynamics (NeuWigs: Wang et al. 2023)."""
