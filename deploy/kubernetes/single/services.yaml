# For clients outside the cluster, add "type: LoadBalancer" and "externalTrafficPolicy: Local". The second
# keeps their addresses, which address lists and the login throttle depend on.
apiVersion: v1
kind: Service
metadata:
  name: nntp-proxy
spec:
  selector:
    app.kubernetes.io/name: nntp-proxy
  ports:
    - { name: nntp, port: 119, targetPort: nntp }
---
# Headless, so that Prometheus finds each pod, and apart, so that no load balancer exposes it.
apiVersion: v1
kind: Service
metadata:
  name: nntp-proxy-admin
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: nntp-proxy
  ports:
    - { name: admin, port: 9119, targetPort: admin }
