"""Symbols, the tape of their operations, and the machine code that LLVM makes of it."""
