profile: quick
steps: 4e9
coupled_steps: 1.6e9
long_steps: 2e9
orbits: 64
cells: 1000
until: 1e7
points: [1e4, 1e4, 3e4, 1e5]
kicks: 16
replicas: 4
population: 32
direct_steps: 2e9
