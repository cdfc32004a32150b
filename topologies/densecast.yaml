# An example for `densecast run --config`. Every key is optional.
# docs/reference/configuration.md has them all.
admission:
  policy: cascade
  shadow: [shortest-path, greedy]
links:
  capacity: 10Mbit
channels:
  - {group: 239.1.0.0/16, rate: 1Mbit, revenue: 1}
  - {group: 239.1.9.0/24, rate: 4Mbit, revenue: 5}
subscribers:
  - {hosts: 10.0.1.0/24, multiplier: 3}
