profile: quick
K1: 0.65
K2: 0.60
beta: 3e-3
cycle_count: 100
cells: 300
window: 256
