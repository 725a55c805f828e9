# For the Prometheus Operator. The job is named <namespace>/walgraph, which the alerts match.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: walgraph
spec:
  selector:
    matchLabels: {walgraph: scraped}
  podMetricsEndpoints:
    - {port: walgraph, path: /metrics, interval: 15s}
