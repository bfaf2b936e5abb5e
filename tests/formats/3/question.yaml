cases: tasks.csv
grid: {skill: [4, 7, 8, 10]}
find: {lowest: cost, within: 0.15}
require: {steps: {at_most: 9, share: 0.9}}
reward: {if_failed: 0}
policy: top-two
batches: 6
seed: 1
execution: {retries: 0, overlap: true, concurrency: 4}
worker: {name: python, target: "solver.py:reward"}
