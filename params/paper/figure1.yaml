profile: paper
K1: 0.65
K2: 0.60
beta: 1e-3
snapshots: [1e7, 1e8, 1e9]
cells: 1000
