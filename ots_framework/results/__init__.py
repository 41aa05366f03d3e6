"""What solves and checks hand back, as plain data: `Result`, `Remedies` and `BigMCheck`."""
