cases: [{q: one}, {q: two}, {q: three}]
grid: {model: [echo, other]}
policy: uniform
seed: 1
worker:
  name: chat
  url: ${CHAT_URL}
  prompt: "{case.q}"
  price: {input: 10000, output: 100000}
  score: {python: "marker.py:mark"}
