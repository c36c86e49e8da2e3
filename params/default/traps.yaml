# The notebook knows its trial by these values. To try others, edit a copy of this file.
profile: default
K1: 0.65
K2: 0.60
beta: 3e-3
cycle_count: 12
cells: 200
window: 256
seed: 0
