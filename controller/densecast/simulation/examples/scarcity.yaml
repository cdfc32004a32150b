# Links are scarce: 100 channels compete for GÉANT at 6Mbit, and viewers pay 1, 3 or 10.
topology: sndlib/geant
capacity: 6Mbit
workload:
  requests: 2000
  channels: 100
  revenues: [1, 1, 1, 1, 1, 1, 1, 3, 3, 10]
