global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: wattbid
    authorization:
      # A read-only token.
      credentials_file: /etc/prometheus/wattbid.token
    static_configs:
      # Every node itself, not a load balancer: each reports the sites that it runs.
      - targets: ["127.0.0.1:8080"]
