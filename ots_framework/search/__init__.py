"""Finding plans and proving bounds."""
