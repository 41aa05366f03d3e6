"""What a node of the tree has decided about a switch. A relaxed one is left out of the search for good."""

FREE, OPEN, CLOSED, RELAXED = 0, 1, 2, 3
