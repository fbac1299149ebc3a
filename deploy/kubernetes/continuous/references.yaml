# Kustomize goes by an object's first kind when it fills in generated names, so it has to be
# told where the former CronJob now has its volumes.
nameReference:
  - kind: ConfigMap
    version: v1
    fieldSpecs: [{kind: CronJob, path: spec/template/spec/volumes/configMap/name}]
  - kind: Secret
    version: v1
    fieldSpecs: [{kind: CronJob, path: spec/template/spec/volumes/secret/secretName}]
