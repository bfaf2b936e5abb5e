# A web service is the oracle, used as it is. Start it first:
#   export SCORER_URL=http://127.0.0.1:8000 SCORER_TOKEN=any-secret
#   python jobs/http/server.py 8000 &
horizon: 1000
batches: 6
seed: 1
policy: top-two
stop_at: 0.95
arms: {cold: {temperature: 0.1}, mild: {temperature: 0.6}, hot: {temperature: 1.2}}
worker:
  name: http
  url: ${SCORER_URL}/score
  headers: {Authorization: "Bearer ${SCORER_TOKEN}"}
  body: {temperature: "{params.temperature}", seed: "{seed}"}
  reward: result.score
execution: {concurrency: 8, timeout: 10, rate_limit: 500}
