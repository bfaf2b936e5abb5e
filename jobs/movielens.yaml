# Find the best-rated of the movies with 100 ratings or more. The first run downloads 1 MB from GroupLens.
horizon: 1_000_000
seed: 1
policy: btsd
worker: {name: movielens, release: ml-latest-small, min_ratings: 100}
