# Puts Kafka in the middle, with capture and two sinks:
#
#   PASSWORD=eight-or-more docker compose --file deploy/compose/compose.yaml --file deploy/compose/kafka.yaml up --build
services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]

  walgraph:
    command: [capture]
    environment:
      WALGRAPH_BROKERS: kafka:9092

  sink:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    command: [sink]
    deploy: {replicas: 2}
    environment:
      WALGRAPH_BROKERS: kafka:9092
      WALGRAPH_GRAPH: bolt://neo4j@neo4j:7687
      WALGRAPH_GRAPH_PASSWORD_FILE: /run/secrets/password
    secrets: [password]
    cap_drop: [ALL]
    restart: unless-stopped

volumes:
  kafka:
