profile: paper
cells: 1000
zoom_cells: 300
limit: 1e5
