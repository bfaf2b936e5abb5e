# Which of these settings earns the highest reward from a Python function?
arms:             # The options to compare. The oracle gets an arm's values as pull.params.
  cold: {temperature: 0.1}
  mild: {temperature: 0.5}
  warm: {temperature: 0.9}
  hot: {temperature: 1.4}
policy: top-two   # It looks for the best arm with the fewest calls. btsv earns the most along the way.
stop_at: 0.95     # Stop once an arm is 95% likely to be the best.
horizon: 2000     # The most calls to make.
batches: 8        # The rounds that you can wait for.
reward: {goal: max}  # Or min, if less is better.
seed: 1
worker: {name: python, target: "oracle.py:reward"}
execution:
  concurrency: 4  # Calls in flight in each worker actor.
  overlap: true   # Do not wait for a batch's slowest call. Without this, one seed always gives the same pulls.
