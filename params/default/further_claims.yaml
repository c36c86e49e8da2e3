# The notebook knows its trial by these values. To try others, edit a copy of this file.
profile: default
cycle_count: 40
orbits: 64
orbit_length: 400_000
grids: [60, 120, 240]
steps: 30_000_000
betas: [1.25e-4, 2.5e-4, 5e-4, 1e-3]
limit: 100_000
start_count: 1000
chain_lengths: [3]
coupled_steps: 100_000_000
seed: 0
