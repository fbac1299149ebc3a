apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tidemark-backup
spec:
  # The number of shards. kustomization.yaml copies it to --shard, which `kubectl scale` does not.
  replicas: 4
  serviceName: tidemark-backup
  # No shard waits for another.
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: tidemark, app.kubernetes.io/component: shard}
  template:
    metadata:
      labels: {app.kubernetes.io/component: shard}
    spec:
      restartPolicy: Always
      securityContext:
        # Otherwise each start would first go through all files of the cache.
        fsGroupChangePolicy: OnRootMismatch
      containers:
        - name: tidemark
          args:
            - run
            - --shard=$(SHARD)/4
            - --every=5m
            - --listen=0.0.0.0:9464
            - --log-format=json
          env:
            - name: SHARD
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
          ports:
            - {name: metrics, containerPort: 9464}
          # /healthz fails only if the process is stuck. A restart would not mend an outage.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 30
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 60
            timeoutSeconds: 10
            failureThreshold: 5
      volumes:
        - {name: cache, $patch: delete}
  # A cache can be lost at any time. It only makes a new pod's first cycle cheap.
  persistentVolumeClaimRetentionPolicy: {whenDeleted: Delete, whenScaled: Delete}
  volumeClaimTemplates:
    - metadata:
        name: cache
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
