# Links cost money: 400 viewers join one event on GÉANT, and few can pay for a branch alone.
topology: sndlib/geant
capacity: 1Gbit
cost_from: length
pricing: cost
duration: 10min
workload:
  requests: 400
  channels: 1
  span: 40s
  revenues: [25, 25, 25, 25, 25, 25, 25, 75, 75, 250]
