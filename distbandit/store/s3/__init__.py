"""A results folder in an S3 store: a local copy is worked on, and the store follows it."""
