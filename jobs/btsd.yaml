# The paper's BTSD on its instance ds5: ten arms, whose means go from 0.9 down to 0.45.
horizon: 100000
batches: 20
seed: 1
policy: btsd
worker: {name: bernoulli, instance: ds5}
