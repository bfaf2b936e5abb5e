"""A stored run: its ledger, going on with it, amending it and reading it."""
