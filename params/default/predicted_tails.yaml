# The notebook knows its trial by these values. To try others, edit a copy of this file.
profile: default
data: null
steps: 500_000_000
chains: 1
seed: 0
