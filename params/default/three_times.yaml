# The notebook's own defaults. With exactly these, its runs are a trial.
profile: default
betas: [1e-2, 5e-3, 2.5e-3]
orbits: 64
seed: 0
