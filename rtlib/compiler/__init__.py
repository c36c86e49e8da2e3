"""A Python function becomes vector code. docs/architecture.md follows one on its way."""
