"""What the tallies mean, how they show themselves, and their files."""
