"""How a batch is split. Pure maths.

- The paper's: btsd and btsi, with the step that they share in thompson.
- Its baselines: elimination, ucbi, kms, batched_ts and sequential, with sampling.
- Ours: btsv, top_two and uniform, with racing and shortlist. They use only what a plug-in can.

A results folder may name a policy by its module, so these modules keep their names.
"""
