# A mailing to run by hand, with `distbandit start`, `ask` and `tell`.
horizon: 20000
batches: 4
seed: 1
policy: btsv
arms: [Free delivery this week, 10% off everything, New in store]
