# The notebook knows its trial by these values. To try others, edit a copy of this file.
profile: default
steps: 200_000_000
coupled_steps: 20_000_000
long_steps: 50_000_000
orbits: 64
cells: 300
until: 10_000
points: [2000]
kicks: 3
replicas: 4
population: 2
direct_steps: 100_000_000
seed: 0
