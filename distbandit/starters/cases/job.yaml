# Which model and prompt score best, at no more than a cent a call? Only a part of the calls is paid for.
cases: cases.csv  # A row for each case. The oracle gets the row as pull.case.
grid:             # Each combination is an arm. The oracle gets it as pull.params.
  model: [toy-1b, toy-3b, toy-8b, toy-30b, toy-70b, toy-120b]
  prompt:
    terse: "Answer with a number. {question}"
    check: "Answer with a number. Check it first. {question}"
    steps: "Work step by step, and end with a number. {question}"
require: {cost: {at_most: 0.01}}  # An arm whose calls cost more on average is never chosen.
stop_at: {probability: 0.95, tolerance: 0.01}  # Stop when the answer is 95% likely to be right, give or take a point.
policy: top-two   # It spends the calls on the arms whose place in the answer is in doubt.
batches: 12       # The rounds that you can wait for.
budget: 30.00     # The most to spend, in the unit of the oracle's costs.
units: {cost: $}
seed: 1
worker: {name: python, target: "oracle.py:reward"}
execution:
  concurrency: 4  # Calls in flight in each worker actor.
  overlap: true   # Do not wait for a batch's slowest call. Without this, one seed always gives the same pulls.

# A server with OpenAI's chat completions needs no oracle.py. Write {case.question} in the prompts, and replace the
# worker above with this one. Leave out `key` if the server needs none.
# worker:
#   name: chat
#   url: http://127.0.0.1:8000/v1
#   key: ${MY_KEY}
#   score: {number: "{case.answer}"}
#   price: {input: 0.15, output: 0.60}
