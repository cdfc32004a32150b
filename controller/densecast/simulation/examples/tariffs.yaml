# Money over time: an evening tariff makes a trunk dear, and a far town has to wait for its end.
#
# Viewers pay by the hour, and a link costs its length for each hour. Houston's stream moves off the
# trunk when the tariff starts. Three viewers join in Denver, where none can pay alone. When the
# tariff ends the stream moves back, and together they pay for the last link.
topology: topozoo/Abilene
capacity: 10Mbit
cost_from: length
pricing: cost
admission: {accounts: hourly, policy: resurrection}
duration: 8h
costs:
  - {time: 2h, from: Indianapolis, to: Kansas City, cost: 3000}
  - {time: 5h, from: Indianapolis, to: Kansas City, cost: 731}
requests:
  - {time: 0h, node: Houston, source: Chicago, group: 239.1.0.1, revenue: 2500}
  - {time: 2.5h, node: Denver, source: Chicago, group: 239.1.0.1, revenue: 400}
  - {time: 3h, node: Denver, source: Chicago, group: 239.1.0.1, revenue: 400}
  - {time: 3.5h, node: Denver, source: Chicago, group: 239.1.0.1, revenue: 400}
