profile: quick
cells: 600
limit: 1e5
steps: 4e9
