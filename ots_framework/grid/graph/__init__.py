"""Algorithms on multigraphs. Nothing here is specific to power grids."""
