# A Ray cluster on machines that you reach by ssh. Edit the four marked lines, then, in this folder:
#   ray up cluster.yaml
# Each machine needs rsync and the same python3 (3.11 to 3.14, with venv). docs/cluster.md has the rest.
cluster_name: distbandit

provider:
  type: local
  head_ip: 192.0.2.10                   # Edit.
  worker_ips: [192.0.2.11, 192.0.2.12]  # Edit.

auth:
  ssh_user: ubuntu                      # Edit.
  ssh_private_key: ~/.ssh/id_ed25519    # Edit. Ray copies this key to the head, which sets up the workers.

# `ray up` needs Ray 2.61 here, which `make install` gives. Older versions refuse this key, and send no token.
auth_mode: token

file_mounts:
  ~/.distbandit/source/distbandit: distbandit
  ~/.distbandit/source/workers: workers
  ~/.distbandit/source/pyproject.toml: pyproject.toml
  ~/.distbandit/source/constraints.txt: constraints.txt
  ~/.distbandit/source/README.md: README.md
rsync_exclude: [__pycache__]

setup_commands:
  # constraints.txt gives every node the same Ray.
  - >-
    cd ~/.distbandit && rm -rf source/build && python3 -m venv venv &&
    venv/bin/pip install --quiet --constraint source/constraints.txt './source[s3]'
  # `ray down` and `ray exec` look for `ray` on the PATH.
  - >-
    cd ~/.distbandit && mkdir -p bin && ln -sf ../venv/bin/ray ../venv/bin/distbandit bin &&
    (grep -qs .distbandit/bin ~/.bashrc || echo 'export PATH="$HOME/.distbandit/bin:$PATH"' >> ~/.bashrc)

head_start_ray_commands:
  # The state file would tell a new head that its workers are up already.
  - ~/.distbandit/venv/bin/ray stop; rm -f /tmp/ray/cluster-*.state
  # Workers never join under autoscaler v2, which does not support this provider.
  # `ray job stop` would kill a job after 3 s, before its calls in flight have ended.
  - >-
    . ~/.distbandit/venv/bin/activate && RAY_enable_autoscaler_v2=0 RAY_worker_niceness=0 RAY_JOB_STOP_WAIT_TIME_S=60
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/.distbandit/venv/bin/ray stop
  - . ~/.distbandit/venv/bin/activate && RAY_worker_niceness=0 ray start --address=$RAY_HEAD_IP:6379
