horizon: 60
batches: 4
seed: 1
policy: btsv
arms: {a: {scale: 10}, b: {scale: 14}}
worker: {name: python, target: "oracle.py:reward"}
