# Sixty channels on links that fit four, and unicast that the controller is not told about.
# The first load makes a link dear. The others flood links that already carry streams.
name: GÉANT with more channels than fit
topology: sndlib/geant
capacity: 640kbit
duration: 30
admission: {horizon: 30, shadow: [greedy]}
workload:
  requests: 400
  channels: 60
  span: 24
  rate: 160kbit
  revenues: [1, 1, 1, 1, 1, 1, 1, 3, 3, 10]
background:
  - {time: 0, from: uk1.uk, to: fr1.fr, rate: 500kbit, duration: 12}
  - {time: 12, from: de1.de, to: it1.it, rate: 2Mbit, duration: 10}
  - {time: 20, from: nl1.nl, to: at1.at, rate: 2Mbit, duration: 10}
