apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nntp-proxy
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: nntp-proxy
