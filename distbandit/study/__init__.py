"""Studies: policies x instances x horizons x replications."""
