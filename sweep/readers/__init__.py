"""What people write, from files to formulas, read into a checked `Model`."""
