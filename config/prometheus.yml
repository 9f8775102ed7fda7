# A whole configuration for a Prometheus that watches only Khola.
# To add Khola to an existing one, copy the rule file's line and the job.
global:
  evaluation_interval: 30s

rule_files:
  - khola.rules.yml

scrape_configs:
  # The alerts and dashboards look for this name.
  - job_name: khola
    scrape_interval: 30s
    static_configs:
      - targets: ["127.0.0.1:9843"]

# Without an Alertmanager, alerts show in Prometheus and Grafana but nobody is told.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
