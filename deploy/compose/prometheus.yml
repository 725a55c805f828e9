global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: walgraph
    static_configs:
      - targets: ["walgraph:9480"]
    # Only kafka.yaml has any.
    dns_sd_configs:
      - {names: [sink], type: A, port: 9480}
