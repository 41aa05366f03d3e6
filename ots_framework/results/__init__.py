"""What strategies and solves hand back."""
