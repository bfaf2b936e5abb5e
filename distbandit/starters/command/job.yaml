# Which arguments get the best number out of a program?
grid:             # Each value is an arm, and takes the place of {params.stock} below.
  stock: [60, 80, 100, 120, 140]
policy: top-two   # It looks for the best arm with the fewest calls.
stop_at: 0.95     # Stop once an arm is 95% likely to be the best.
horizon: 200      # The most times to run the program.
batches: 6        # The rounds that you can wait for.
units: {reward: $}
seed: 1
worker:
  name: command
  argv: [python3, program.py, "{params.stock}", "{seed}"]  # No shell reads this.
  reward: printed  # The last line of its output. With `seconds`, the program is timed, and less is better.
execution:
  timeout: 60     # Seconds.
  overlap: true   # Do not wait for a batch's slowest call. Without this, one seed always gives the same pulls.
