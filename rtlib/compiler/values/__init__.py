"""What stands in for a function's arrays and tables, and the paths through its ifs."""
