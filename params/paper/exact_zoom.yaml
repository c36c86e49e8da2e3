profile: paper
cells: 1000
limit: 1e5
steps: 2e10
