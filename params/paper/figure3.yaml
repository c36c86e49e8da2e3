profile: paper
K: 0.65
halfwidth: 0.1
lags: [5, 10]
steps: 2e10
cells: 1000
zoom_x: [0.39, 0.41]
zoom_y: [0.71, 0.73]
zoom_cells: 300
