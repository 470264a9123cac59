"""The neural volume: what it holds, and how it is built from an animal."""
