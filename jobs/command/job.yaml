# A program is the oracle. Which number of tills gives customers the shortest wait, staff counted?
horizon: 120
batches: 4
seed: 1
policy: btsv
reward: {goal: min}
arms: {two: {tills: 2}, three: {tills: 3}, five: {tills: 5}}
worker: {name: command, argv: [python3, shop.py, "{params.tills}"]}
execution: {concurrency: 2, timeout: 30}
