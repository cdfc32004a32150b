# The paper's own problem. A link costs its length in kilometres, and no viewer can pay for one
# alone. Those who are refused wait, and their revenue gathers until it pays for a fragment.
name: One event on Abilene, where links cost money
topology: topozoo/Abilene
capacity: 10Mbit
cost_from: length
pricing: cost
duration: 60
admission: {policy: resurrection, seed: 1}
channels:
  - {group: 239.1.0.1, name: The final}
workload: {requests: 40, channels: 1, span: 30, rate: 1Mbit, revenues: [250], seed: 1}
