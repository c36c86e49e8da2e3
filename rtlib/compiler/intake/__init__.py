"""Taking in a user's function: our copy, its digests, how it is called, and its true values."""
