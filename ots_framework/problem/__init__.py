"""What is asked, stated once: the grid, the actions offered, security, overloads and scenarios."""
