"""How the work gets done: starts, threads or Dask, progress, rounds and checkpoints."""
