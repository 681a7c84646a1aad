global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard expect this job name.
  - job_name: nntp-proxy
    authorization:
      credentials_file: /tmp/admin-token
    static_configs:
      - targets: ['proxy:9119']
