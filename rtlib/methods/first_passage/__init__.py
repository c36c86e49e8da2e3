"""First-passage methods: many points are followed, each until it first meets a set.

`job.py` does that, and `ensemble.py` holds what it counts. `escape.py`, `level_sets.py` and
`exact.py` each read those counts in their own way.
"""
