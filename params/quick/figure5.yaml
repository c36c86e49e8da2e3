profile: quick
K1: 0.65
K2: 0.60
betas: [1e-6, 1e-5, 1e-4, 1e-3]
halfwidths: [0.1, 0.3]
lag: 200
steps: 1.6e9
orbits: 64
cells: 1000
