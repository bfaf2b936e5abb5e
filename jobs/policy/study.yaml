# A policy of your own beside the built-in ones.
horizons: [1000, 3000, 10000]
replications: 50
seed: 1
policies: [btsd, btsv, ts-beta, {name: "explore_first.py:ExploreFirst", share: 0.2}]
instances:
  ds5: {name: bernoulli, instance: ds5}
  clicks: {name: bernoulli, means: [0.02, 0.03]}
