profile: quick
first_kicks: [0.5, 0.58, 0.3]
second_kicks: [0.6, 0.8, 1.7]
half_lives: [3e4, 1e5, 3e5]
starts: [1e4, 4e3, 4e3]
other_maps: [octupole, web, beam]
other_half_lives: [3e4, 3e5]
other_starts: [4e3, 1e3]
