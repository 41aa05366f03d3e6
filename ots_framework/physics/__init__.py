"""The equations and the objective, stated once: DC as rows and as shift factors, and AC in CasADi."""
