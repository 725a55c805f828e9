# Capture and two sinks, in place of deployment.yaml. Set the image and the three addresses.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: walgraph-capture
spec:
  replicas: 1
  # A new pod stands by, and is not ready, for as long as the old one runs. A rolling update would never end.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: walgraph-capture}
  template:
    metadata:
      labels: {app.kubernetes.io/name: walgraph-capture, walgraph: scraped}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: walgraph
          image: walgraph:0.1.0
          args: [capture, --log-format, json]
          env:
            - {name: WALGRAPH_SOURCE, value: "postgres://walgraph@postgres:5432/app"}
            - {name: WALGRAPH_SOURCE_PASSWORD_FILE, value: /run/secrets/walgraph/source-password}
            - {name: WALGRAPH_BROKERS, value: "kafka:9092"}
          volumeMounts:
            - {name: passwords, mountPath: /run/secrets/walgraph, readOnly: true}
          ports:
            - {name: walgraph, containerPort: 9480}
          livenessProbe:
            httpGet: {path: /healthz, port: walgraph}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: walgraph}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: passwords
          secret: {secretName: walgraph, items: [{key: source-password, path: source-password}]}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: walgraph-sink
spec:
  # Up to the topic's partitions. One more would stand by and never be ready, so old pods go before new ones come.
  replicas: 2
  strategy: {type: RollingUpdate, rollingUpdate: {maxSurge: 0, maxUnavailable: 1}}
  selector:
    matchLabels: {app.kubernetes.io/name: walgraph-sink}
  template:
    metadata:
      labels: {app.kubernetes.io/name: walgraph-sink, walgraph: scraped}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: walgraph
          image: walgraph:0.1.0
          args: [sink, --log-format, json]
          env:
            - {name: WALGRAPH_GRAPH, value: "bolt://neo4j@neo4j:7687"}
            - {name: WALGRAPH_GRAPH_PASSWORD_FILE, value: /run/secrets/walgraph/graph-password}
            - {name: WALGRAPH_BROKERS, value: "kafka:9092"}
          volumeMounts:
            - {name: passwords, mountPath: /run/secrets/walgraph, readOnly: true}
          ports:
            - {name: walgraph, containerPort: 9480}
          livenessProbe:
            httpGet: {path: /healthz, port: walgraph}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: walgraph}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: passwords
          secret: {secretName: walgraph, items: [{key: graph-password, path: graph-password}]}
