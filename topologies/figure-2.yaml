# Figure 2 of the paper. With γ 0.5 the cascade has one stage, which runs at twice the density: 1.
# The first two requests wait. The third pays for its own link and, with the second, for the next.
name: Figure 2
topology: linear:4
capacity: 10Mbit
pricing: hops
duration: 6
admission: {density: 0.5, gamma: 0.5}
requests:
  - {time: 0, node: s1, source: s4, group: 239.1.0.1, revenue: 0.5}
  - {time: 1, node: s2, source: s4, group: 239.1.0.1, revenue: 1}
  - {time: 2, node: s3, source: s4, group: 239.1.0.1, revenue: 1.5}
