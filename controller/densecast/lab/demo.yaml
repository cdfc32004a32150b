# Sixty channels on links that fit four, and unicast that the controller is not told about.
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
  - {time: 10, from: de1.de, to: it1.it, rate: 300kbit, duration: 10}
