"""Kernel sources, compiled at run time for the processor or the GPU."""
