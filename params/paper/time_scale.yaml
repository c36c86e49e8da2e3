profile: paper
K1: 0.65
K2: 0.60
betas: [3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5]
island_points: [1e5, 1e5, 1e4, 4e3, 1e3, 640]
points: [1e6, 4e5, 1e5, 4e4, 1e4, 1e4]
weakest_noise: 1e-4
until: 1e9
