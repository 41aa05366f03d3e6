"""Few openings: rule plans out by the million, with the duals of a few hundred LPs."""
