profile: paper
steps: 2e10
chains: 10
