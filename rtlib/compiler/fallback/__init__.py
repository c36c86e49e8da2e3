"""The slower routes for a function that cannot be traced: numba, and Python itself."""
