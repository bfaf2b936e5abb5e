horizon: 100
batches: 3
seed: 1
policy: uniform
worker: {name: replay, path: matrix.csv, case: case}
