# Gives each shard a name, such as tidemark-backup-0.tidemark-backup, at which to scrape /metrics.
apiVersion: v1
kind: Service
metadata:
  name: tidemark-backup
  labels: {app.kubernetes.io/name: tidemark}
spec:
  clusterIP: None
  # A shard in trouble is the one whose figures matter.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tidemark, app.kubernetes.io/component: shard}
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}
