"""What a plan does: each opening's worth, the order of switching, N-1 security and AC feasibility."""
