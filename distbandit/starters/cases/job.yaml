# Which model and prompt score best on a test set? Only a part of the cases is paid for with each.
cases: cases.csv  # A row for each case. The oracle gets the row as pull.case.
grid:             # Each combination is an arm. The oracle gets it as pull.params.
  model: [small, medium, large]
  prompt:
    terse: "Answer with a number. {question}"
    careful: "Work step by step, and end with a number. {question}"
policy: top-two   # It looks for the best arm with the fewest calls.
stop_at: 0.95     # Stop once an arm is 95% likely to be the best.
batches: 8        # The rounds that you can wait for.
budget: 5.00      # The most to spend, in the unit of the oracle's costs.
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
