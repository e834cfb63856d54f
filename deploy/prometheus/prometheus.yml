global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [daemon-alerts.yaml, traffic-alerts.yaml]
scrape_configs:
  - job_name: sketchd
    static_configs:
      - targets: ["sketchd:10790"]
