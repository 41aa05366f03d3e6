"""The equations: DC in linopy and again as bare matrices for inner loops, and AC in CasADi."""
