"""Plans and bounds under N-1 security."""
