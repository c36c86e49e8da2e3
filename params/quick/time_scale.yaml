profile: quick
K1: 0.65
K2: 0.60
betas: [3e-3, 1e-3, 3e-4, 1e-4]
island_points: [1e4, 1e4, 2e3, 512]
points: [2e5, 1e5, 3e4, 1e4]
weakest_noise: 3e-4
until: 1e9
