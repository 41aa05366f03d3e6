"""The immutable grid, its numeric view and its graph."""
