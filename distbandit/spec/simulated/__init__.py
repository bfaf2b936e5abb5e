"""The sources that simulated arms take their rewards from."""
