# example:tariffs with real packets, and two seconds for each of its hours. An evening tariff makes
# a trunk dear, the tree moves, and Denver's viewers pool their revenue when the tariff ends.
name: An evening tariff on Abilene
topology: topozoo/Abilene
capacity: 10Mbit
cost_from: length
pricing: cost
admission: {accounts: hourly, policy: resurrection}
duration: 16
costs:
  - {time: 4, from: Indianapolis, to: Kansas City, cost: 3000}
  - {time: 10, from: Indianapolis, to: Kansas City, cost: 731}
requests:
  - {time: 0, node: Houston, source: Chicago, group: 239.1.0.1, revenue: 2500}
  - {time: 5, node: Denver, source: Chicago, group: 239.1.0.1, revenue: 400}
  - {time: 6, node: Denver, source: Chicago, group: 239.1.0.1, revenue: 400}
  - {time: 7, node: Denver, source: Chicago, group: 239.1.0.1, revenue: 400}
