"""How many orbits lie side by side, in memory and in a vector."""

TILE = 128  # orbits side by side: enough to hide latency, few enough for the first-level cache
ROW = TILE + 8  # numbers from one row to the next; at 128, rows would collide in the cache
SLIM = 4  # orbits in the one register of AVX2, where a lone orbit runs twice as fast as in two
NARROW = 8  # orbits in a vector: as many as the widest register holds
WIDE = 16  # orbits in two vectors, which keep a processor busier. Rows are padded to this
