"""Simulated annealing over topologies, on a compiled simplex."""
