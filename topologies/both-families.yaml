# IPv4 and IPv6 share a link that fits one stream. The IPv6 viewer waits until the IPv4 one leaves,
# and makes way for two seconds when a channel of higher priority is wanted.
name: IPv4 and IPv6 on one link
topology: linear:2
capacity: 1.5Mbit
duration: 10
requests:
  - {time: 0, node: s2, source: s1, group: 239.1.0.1, revenue: 2, duration: 3}
  - {time: 1, node: s2, source: s1, group: "ff05::1234", revenue: 3}
  - {time: 5, node: s2, source: s1, group: "ff3e::8000:1", priority: 1, duration: 2}
