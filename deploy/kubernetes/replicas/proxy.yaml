# ${...} values come from the Secret "nntp-proxy".
admin:
  token: ${ADMIN_TOKEN}

backends:
  - name: main
    host: news.example.com
    port: 563
    username: ${PROVIDER_USERNAME}
    password: ${PROVIDER_PASSWORD}
    max_connections: 20 # for all replicas together
    min_connections: 2 # for each replica, so that an idle one has slots to serve on if Redis stops

users:
  - name: ${PROXY_USERNAME}
    password: ${PROXY_PASSWORD}

redis:
  url: redis://:${REDIS_PASSWORD}@nntp-proxy-redis:6379
