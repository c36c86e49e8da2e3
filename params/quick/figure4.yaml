profile: quick
K: 0.65
halfwidth: 0.1
lags: [5, 10]
steps: 4e9
cells: 1000
