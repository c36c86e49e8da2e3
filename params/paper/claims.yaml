profile: paper
steps: 2e10
coupled_steps: 1e10
long_steps: 1e11
orbits: 64
cells: 1000
until: 1e9
points: [1e4, 1e4, 2.5e5, 2.5e5]
# Raise this if the mean exponent's error comes out above 0.03. The first values of K stay.
kicks: 64
replicas: 4
population: 128
direct_steps: 4e9
