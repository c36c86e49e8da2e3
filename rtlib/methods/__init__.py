"""Each question that can be asked of a map or of data, with its own state and its result."""
