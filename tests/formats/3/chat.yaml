cases: [{q: one}, {q: two}, {q: three}]
grid: {model: [echo, other]}
policy: uniform
seed: 1
worker:
  name: chat
  url: http://127.0.0.1:8000/v1
  prompt: "{case.q}"
  price: {input: 10000, output: 100000}
  score: {equals: "{case.q}"}
