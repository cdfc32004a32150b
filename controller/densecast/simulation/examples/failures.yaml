# Links fail: three cuts on a loaded GÉANT. Compare --protect with --no-protect.
topology: sndlib/geant
capacity: 20Mbit
delay_from: length
duration: 10min
workload: {requests: 600, channels: 40, span: 5min, revenues: [1, 1, 3]}
failures:
  - {time: 320s, from: de1.de, to: fr1.fr, duration: 60s}
  - {time: 400s, from: at1.at, to: de1.de, duration: 60s}
  - {time: 480s, from: de1.de, to: nl1.nl, duration: 60s}
