"""A plan for each period of a day. It sits above `solve`."""
