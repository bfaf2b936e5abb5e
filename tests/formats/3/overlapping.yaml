horizon: 200
batches: 8
seed: 1
policy: top-two
arms: [a, b]
execution: {overlap: true, concurrency: 4}
worker: {name: python, target: "slow.py:reward"}
