"""What is studied: phase spaces, maps, flows, sets and grids. All are immutable values."""
