"""Plans that hold in AC."""
