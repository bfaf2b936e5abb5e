cases: sums.csv
grid: {modulus: [10, 15, 100]}
batches: 3
budget: 20
seed: 1
policy: top-two
units: {cost: $}
worker: {name: python, target: "adder.py:reward"}
