arms: {fair: {rate: 0.6}, good: {rate: 0.8}, new: {rate: 0.7}}
horizon: 90
batches: 3
seed: 1
policy: btsd
worker: {name: python, target: "flaky.py:reward"}
