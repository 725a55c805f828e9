# walgraph on its own. Set the image and the two addresses. docs/deployment.md has the command that makes the secret.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: walgraph
spec:
  replicas: 1
  # A new pod stands by, and is not ready, for as long as the old one runs. A rolling update would never end.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/name: walgraph}
  template:
    metadata:
      labels: {app.kubernetes.io/name: walgraph, walgraph: scraped}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: walgraph
          image: walgraph:0.1.0
          args: [run, --log-format, json]
          env:
            - {name: WALGRAPH_SOURCE, value: "postgres://walgraph@postgres:5432/app"}
            - {name: WALGRAPH_SOURCE_PASSWORD_FILE, value: /run/secrets/walgraph/source-password}
            - {name: WALGRAPH_GRAPH, value: "bolt://neo4j@neo4j:7687"}
            - {name: WALGRAPH_GRAPH_PASSWORD_FILE, value: /run/secrets/walgraph/graph-password}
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
          secret: {secretName: walgraph}
