apiVersion: 1
providers:
  - name: walgraph
    type: file
    options:
      path: /etc/grafana/dashboards
