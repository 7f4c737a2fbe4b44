# A sweep as a KubeRay job: kubectl apply -f cluster/kuberay.yaml
#
# IMAGE is yours, with sweepcube[s3], ray[default] and this study's folders in its working folder. The cube goes to a
# bucket, for which the head needs credentials; a retry of the job goes on where the last one stopped.
# It needs KubeRay 1.5.1 or later. Not tried on Kubernetes.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: sweep
spec:
  entrypoint: sweep run designs/screening.toml -o s3://BUCKET/screening.zarr --address auto --no-report
  shutdownAfterJobFinishes: true
  backoffLimit: 2 # any exit status but 0 builds a new cluster, also the 1 that says that some runs failed
  rayClusterSpec:
    rayVersion: "2.61.0" # as in IMAGE; authOptions needs it
    authOptions:
      mode: token # KubeRay makes the token, without which Ray's head does not start
    enableInTreeAutoscaling: true # between minReplicas and maxReplicas
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # leave the head to the driver
      template:
        spec:
          containers:
            - name: head
              image: IMAGE
              env:
                - { name: RAY_USAGE_STATS_ENABLED, value: "0" }
                - { name: SWEEP_WAIT_SECONDS, value: "600" }
              resources:
                limits: { cpu: "2", memory: 4Gi }
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 1
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: IMAGE
                resources:
                  limits: { cpu: "8", memory: 8Gi }
