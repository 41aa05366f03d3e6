"""Big-Ms on a grid of any size: proofs that they are safe, and witnesses that they are too small."""
