# The experiments of Karpov and Zhang, "Batched Thompson Sampling for Multi-Armed Bandits", with its four figures.
# MOVIE downloads MovieLens 25M (250 MB) once. `--path movie=FILE` takes any other release or per-movie table.
horizons: [5000, 10000, 20000, 50000, 100000]
replications: 100
batches: 20
seed: 1
policies:
  - btsd
  - btsi
  - {name: btsd, prune: false, label: btsd-}
  - {name: btsi, prune: false, label: btsi-}
  - ts
  - ucb
  - bse
  - bae
  - ucbi
  - kms
instances:
  ds1: {name: bernoulli, instance: ds1}
  ds2: {name: bernoulli, instance: ds2}
  ds3: {name: bernoulli, instance: ds3}
  ds4: {name: bernoulli, instance: ds4}
  ds5: {name: bernoulli, instance: ds5}
  ds6: {name: bernoulli, instance: ds6}
  movie: {name: movielens, release: ml-25m, top: 588}
figures:
  figure-1:
    - {instances: [ds1, ds2, ds3, ds4, ds5, ds6], policies: &sequential [btsd, btsd-, btsi, btsi-, ts, ucb]}
  figure-2:
    - {instances: [ds1, ds2, ds3], policies: &batched [btsd, btsi, bse, bae, ucbi, kms]}
    - {instances: [ds1, ds2, ds3], policies: *batched, show: batches}
  figure-3:
    - {instances: [ds4, ds5, ds6], policies: *batched}
    - {instances: [ds4, ds5, ds6], policies: *batched, show: batches}
  figure-4:
    - {instances: [movie], policies: *sequential}
    - {instances: [movie], policies: *batched}
    - {instances: [movie], policies: *batched, show: batches}
