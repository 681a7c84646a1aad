# While Redis is away each proxy serves on the connection slots that it holds, and settles up afterwards. One that
# holds none, because it has just started or busier ones took them, reaches no provider until Redis is back.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nntp-proxy-redis
spec:
  replicas: 1
  serviceName: nntp-proxy-redis
  selector:
    matchLabels:
      app.kubernetes.io/name: nntp-proxy-redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nntp-proxy-redis
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: redis
          image: redis:7.4-alpine
          args: [--appendonly, 'yes', --requirepass, $(REDIS_PASSWORD)]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: nntp-proxy, key: REDIS_PASSWORD }
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            tcpSocket: { port: redis }
            periodSeconds: 2
          resources:
            requests: { cpu: 50m, memory: 32Mi }
            limits: { memory: 128Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
---
apiVersion: v1
kind: Service
metadata:
  name: nntp-proxy-redis
spec:
  selector:
    app.kubernetes.io/name: nntp-proxy-redis
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nntp-proxy-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: nntp-proxy-redis
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: nntp-proxy
      ports:
        - port: redis
