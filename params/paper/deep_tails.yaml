profile: paper
K1: 0.65
K2: 0.60
betas: [1e-6, 1e-5, 1e-4, 1e-3]
halfwidths: [0.1, 0.3]
until: 1e9
replicas: 8
population: 128
direct_steps: 2e10
# Raise a coupling's points if an error comes out above 30 %. The stored runs are extended.
points: [1e4, 1e4, 2.5e5, 2.5e5]
near_points: 2e5
late_betas: [1e-2, 5e-3, 3e-3, 1e-3]
late_points: [1.6e7, 1e7, 6e6, 2e6]
followed: 400
