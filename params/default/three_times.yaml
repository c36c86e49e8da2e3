# The notebook knows its trial by these values. To try others, edit a copy of this file.
profile: default
betas: [1e-2, 5e-3, 2.5e-3]
orbits: 64
seed: 0
