profile: quick
crossings: 4e7
limit: 1000
bounces: 2e9
cells: 400
