"""What every layer shares: errors, deadlines, progress and atomic files."""
