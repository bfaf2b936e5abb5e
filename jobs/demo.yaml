# Five headlines with known click rates. Which is best, and how few clicks does it cost to find out?
horizon: 100000
batches: 10
seed: 1
policy: btsv
worker:
  name: bernoulli
  means: {plain: 0.008, question: 0.011, number: 0.013, quote: 0.016, how-to: 0.021}
