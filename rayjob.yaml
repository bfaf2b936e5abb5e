# One job on Kubernetes, on a Ray cluster that KubeRay 1.6 or later makes for it. It has not been run there.
# Edit the three marked lines, then:
#   kubectl create configmap distbandit-job --from-file=jobs/command
#   kubectl apply -f rayjob.yaml
# docs/cluster.md has the rest.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distbandit
spec:
  # Each retry gives this command again on a new cluster, and --resume then goes on with the run.
  entrypoint: distbandit run /job/job.yaml --out /results/tills --resume --address auto  # Edit --out.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  # Ray would kill a stopped job after 3 s, before its calls in flight have ended.
  runtimeEnvYAML: |
    env_vars: {RAY_JOB_STOP_WAIT_TIME_S: "60"}
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token}
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}  # The coordinator runs here, and the actors do not.
      template:
        spec:
          securityContext: {fsGroup: 100}  # The group of the user in Ray's images, which writes the results.
          containers:
            - name: head
              image: &image YOUR-REGISTRY/distbandit:latest  # Edit. An image with distbandit and the oracle's packages.
              envFrom:
                - secretRef: {name: distbandit-secrets, optional: true}  # The variables that the job names.
              resources:
                requests: &head {cpu: "2", memory: 4Gi}
                limits: *head
              volumeMounts:
                - {name: job, mountPath: /job}
                - {name: results, mountPath: /results}
          volumes:
            - name: job
              configMap: {name: distbandit-job}
            - name: results
              persistentVolumeClaim: {claimName: YOUR-CLAIM}  # Edit. It must outlive the cluster.
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: *image
                env:
                  - {name: RAY_worker_niceness, value: "0"}
                resources:
                  requests: &worker {cpu: "2", memory: 4Gi}
                  limits: *worker
