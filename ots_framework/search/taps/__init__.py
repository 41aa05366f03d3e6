"""Choosing the taps of phase shifters: for each topology of a solve, and for each remedy."""
