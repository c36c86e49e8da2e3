profile: quick
K: 0.65
cells: 1000
