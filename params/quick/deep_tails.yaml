profile: quick
K1: 0.65
K2: 0.60
betas: [1e-6, 1e-5, 1e-4, 1e-3]
halfwidths: [0.1, 0.3]
until: 1e7
replicas: 8
population: 32
direct_steps: 2e9
points: [1e4, 1e4, 3e4, 1e5]
near_points: 5e4
late_betas: [1e-2, 5e-3]
late_points: [2e6]
followed: 200
