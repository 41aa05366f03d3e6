"""The inside of a node-breaker bus: its switches, the splits that they can make, and how to set them."""
