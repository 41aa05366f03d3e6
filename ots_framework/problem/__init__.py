"""What is asked, stated once: the grid, the rules on openings, security, overloads and scenarios."""
