# The notebook knows its trial by these values. To try others, edit a copy of this file.
profile: default
first_kicks: [0.5]
second_kicks: [0.6]
half_lives: [3_000, 10_000, 30_000]
starts: [4000, 4000, 4000]
other_maps: [octupole]
other_half_lives: [30_000]
other_starts: [2000]
measure: true
seed: 0
