# Backs up every five minutes. A StatefulSet takes the place of the nightly backup job,
# and the jobs for maintenance and status stay.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tidemark

resources:
  # Or ../workload-identity.
  - ../secret-files
  - service.yaml

configurations: [references.yaml]

patches:
  - path: from-job.yaml
    target: {kind: CronJob, name: tidemark-backup}
    options: {allowKindChange: true}
  - path: shards.yaml
    target: {kind: StatefulSet, name: tidemark-backup}

# The N of --shard has to equal replicas, or some resources belong to no pod.
# An overlay that changes replicas has to repeat this.
replacements:
  - source: {kind: StatefulSet, name: tidemark-backup, fieldPath: spec.replicas}
    targets:
      - select: {kind: StatefulSet, name: tidemark-backup}
        fieldPaths: [spec.template.spec.containers.0.args.1]
        options: {delimiter: /, index: 1}
