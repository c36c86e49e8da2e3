profile: quick
orbits: 1e7
limit: 1e6
cells: 800
