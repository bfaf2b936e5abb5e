cases: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20]
arms: {fair: {rate: 0.6}, good: {rate: 0.8}, broken: {}}
batches: 3
budget: 6
seed: 1
policy: top-two
worker: {name: python, target: "flaky.py:reward"}
execution: {on_error: skip}
