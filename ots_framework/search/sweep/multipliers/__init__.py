"""The bound that the multipliers of a few LPs put on every plan, in a compiled loop."""
