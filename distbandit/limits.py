"""The sizes past which input is refused."""

ARMS = 1_000_000
GRID = 100_000
CASES = 1_000_000
REPEATS = 1_000
OUTPUT = 2**24  # Characters, which no service's reply passes. A longer one is cut, not refused.
SERVICE_SECONDS = 600.0  # For a call to a service, unless the job has a time-out of its own.
CALL_PRINTS = 100_000  # Characters of what one call prints. The rest is not kept.
LOG_BYTES = 10 * 2**20  # Of all that an oracle prints. Likewise.
METRICS = 100  # Names in a run. Further ones are not kept.
HORIZON = 10**12
ORACLE_HORIZON = 10**9
BATCHES = 1_000
REWARD = 1e100  # Its square, summed over a horizon, is still finite.
ACTORS = 1_000
CONCURRENCY = 1_024
STUDY_ROWS = 50_000_000
JOB_BYTES = 16 * 2**20
JOB_VALUES = 2_000_000  # With YAML aliases counted as what they expand to.
JOB_DEPTH = 40
TABLE_BYTES = 512 * 2**20
YAML_TABLE_BYTES = 16 * 2**20  # YAML is far slower to read.
SHIPPED_BYTES = 512 * 2**20
