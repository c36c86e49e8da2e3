# The notebook's own defaults. With exactly these, its runs are a trial.
profile: default
data: null
steps: 500_000_000
seed: 0
