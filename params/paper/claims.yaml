profile: paper
steps: 2e10
coupled_steps: 1e10
long_steps: 1e11
orbits: 64
cells: 1000
until: 1e9
points: [4e3, 1e4, 2.5e5, 2.5e5]
kicks: 48
replicas: 4
population: 128
direct_steps: 4e9
