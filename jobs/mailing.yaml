# A weekly newsletter, to run by hand with `distbandit start`, `ask` and `tell`. It has no end.
batch_size: 20000
seed: 1
policy: btsv
reward: {range: [0, 1]}  # A reader clicks, or does not.
control: New in store
min_share: {New in store: 0.1}
arms:
  - New in store
  - Free delivery this week
  - 10% off everything
