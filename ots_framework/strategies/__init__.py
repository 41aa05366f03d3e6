"""Big-M strategies, one to a file."""
