# Viewers who come and go, at three tariffs, on the Abilene backbone.
name: Abilene with churn
topology: sndlib/abilene
capacity: 600kbit
duration: 20
admission: {horizon: 20, seed: 1}
workload:
  requests: 150
  channels: 20
  span: 15
  stay: 20
  rate: 200kbit
  revenues: [1, 1, 1, 3, 10]
