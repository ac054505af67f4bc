# Grants die when no replica refreshes them, so nodes are drained one broker at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: osc-broker
  labels: { app.kubernetes.io/name: osc-broker }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: osc-broker }
