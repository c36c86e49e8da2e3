profile: quick
cells: 300
zoom_cells: 300
limit: 1e5
