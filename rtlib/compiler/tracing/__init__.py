"""Calling a function on symbols, with its loops."""
