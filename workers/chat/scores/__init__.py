"""The ways in which an output becomes a reward."""
