apiVersion: 1
providers:
  - name: nntp-proxy
    type: file
    options:
      path: /etc/grafana/dashboards
