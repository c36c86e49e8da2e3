profile: quick
steps: 4e9
chains: 4
