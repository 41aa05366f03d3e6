"""The compiled simplex, for searches that solve many LPs which differ in a few bounds."""
