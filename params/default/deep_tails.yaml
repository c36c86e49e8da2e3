# The notebook knows its trial by these values. To try others, edit a copy of this file.
profile: default
K1: 0.65
K2: 0.60
betas: [1e-4, 1e-3]
halfwidths: [0.1, 0.3]
until: 100_000
replicas: 6
population: 8
direct_steps: 150_000_000
points: [20_000]
near_points: 20_000
late_betas: [1e-2]
late_points: [200_000]
followed: 200
seed: 0
