profile: paper
# The last pair is the paper's own, at which other ensembles had been measured before.
first_kicks: [0.25, 0.33, 0.38, 0.42, 0.53, 0.55, 0.60, 0.62, 0.66, 0.65]
second_kicks: [0.9, 0.7, 0.55, 1.3, 2.2, 0.5, 1.1, 0.45, 0.9, 0.60]
half_lives: [3e4, 3e5, 3e6]
starts: [4e4, 1e4, 2.5e3]
other_maps: [octupole, ripple, fermi, web, beam]
other_half_lives: [3e4, 3e5, 3.3e6]
other_starts: [1e4, 5e3, 3e3]
