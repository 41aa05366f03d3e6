"""Results and big-Ms out to files and networks, and back."""
