# Unicast fills both ways round a ring. A viewer waits, and is served when one of the loads ends.
name: A detour round other traffic
topology: ring:4
capacity: 2Mbit
duration: 14
requests:
  - {time: 3, node: s2, source: s1, group: 239.1.0.1, revenue: 5}
background:
  - {from: s1, to: s2, rate: 1.8Mbit}
  - {from: s4, to: s3, rate: 1.8Mbit, duration: 6}
