profile: paper
K: 0.65
halfwidth: 0.1
lags: [5, 10]
steps: 2e10
cells: 1000
