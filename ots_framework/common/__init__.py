"""What every layer shares: errors, deadlines, progress, atomic files and HTML for notebooks."""
