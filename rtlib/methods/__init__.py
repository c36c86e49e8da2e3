"""One file for each question that can be asked of a map, or of recorded data."""
