profile: paper
K1: 0.65
K2: 0.60
beta: 1e-3
cycle_count: 100
cells: 400
window: 2048
