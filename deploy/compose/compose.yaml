# A sample database, its graph, and the monitoring of both, all on loopback:
#
#   PASSWORD=eight-or-more docker compose --file deploy/compose/compose.yaml up --build
name: walgraph

services:
  postgres:
    image: postgres:18
    command: [postgres, -c, wal_level=logical, -c, max_slot_wal_keep_size=10GB]
    environment:
      POSTGRES_DB: app
      POSTGRES_PASSWORD_FILE: /run/secrets/password
    secrets: [password]
    volumes:
      - postgres:/var/lib/postgresql
      - ../../xtask/src/demo/sample.sql:/docker-entrypoint-initdb.d/sample.sql:ro
    ports: ["127.0.0.1:5432:5432"]

  neo4j:
    image: neo4j:5.26-community
    environment:
      NEO4J_AUTH: neo4j/${PASSWORD:?choose one of eight characters or more}
      NEO4J_server_memory_heap_max__size: 1g
    volumes: ["neo4j:/data"]
    ports: ["127.0.0.1:7474:7474", "127.0.0.1:7687:7687"]

  # It waits for the two servers by itself.
  walgraph:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    environment:
      WALGRAPH_SOURCE: postgres://postgres@postgres:5432/app
      WALGRAPH_SOURCE_PASSWORD_FILE: /run/secrets/password
      WALGRAPH_GRAPH: bolt://neo4j@neo4j:7687
      WALGRAPH_GRAPH_PASSWORD_FILE: /run/secrets/password
    secrets: [password]
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["127.0.0.1:9480:9480"]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../../dashboards/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_ADMIN_PASSWORD: ${PASSWORD}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/walgraph.json
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/walgraph.yml:ro
      - ../../dashboards/walgraph.json:/etc/grafana/dashboards/walgraph.json:ro
    ports: ["127.0.0.1:3000:3000"]

secrets:
  password:
    environment: PASSWORD

volumes:
  postgres:
  neo4j:
