# The notebook knows its trial by these values. To try others, edit a copy of this file.
profile: default
K1: 0.65
K2: 0.60
betas: [1e-2, 3e-3, 1e-3]
island_points: [2000]
points: [20_000]
weakest_noise: 1e-4
until: 1_000_000_000
seed: 0
