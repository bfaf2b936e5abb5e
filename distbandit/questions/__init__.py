"""What a run is asked, and the verdict that its beliefs give. Pure maths.

- base: what every question and verdict has, with the limits that any question may set.
- best: the paper's question, whose win probabilities are integrated exactly.
- top, line, lowest and no_worse: the others. Each chooses arms from the `facts`, and lists the `claims` on which that
  choice rests. `by_claims` works out all the rest.
"""
