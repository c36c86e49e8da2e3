# One more pair of kicks, tried after the blind test. The second map's sea is thin.
profile: thin_sea
first_kicks: [0.45]
second_kicks: [0.2]
half_lives: [3e4, 3e5, 3e6]
starts: [4e4, 1e4, 2.5e3]
