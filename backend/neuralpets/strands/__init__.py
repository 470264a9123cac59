"""Pets that draw their own strands and skin, and shade them with a small network."""
