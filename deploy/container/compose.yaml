# Kafka, sketchd, Prometheus and Grafana on this machine's loopback, to try things out.
# Send goflow2's JSON to 127.0.0.1:9092, topic flow-messages, and open 127.0.0.1:3000.
name: sketchd

x-sketchd: &sketchd
  build: {context: ../.., dockerfile: deploy/container/Dockerfile}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1

  sketchd:
    <<: *sketchd
    restart: unless-stopped
    ports: ["127.0.0.1:10790:10790"]
    environment:
      KAFKA_BROKERS: kafka:19092
    volumes:
      - ../../config/goflow2-json.yaml:/etc/sketchd/sketchd.yaml:ro
      - state:/var/lib/sketchd

  dashboards:  # writes them for Grafana, and ends
    <<: *sketchd
    entrypoint: [sh, -ec]
    command:
      - sketchd dashboard -c /etc/sketchd/sketchd.yaml > rules.json; sketchd dashboard --health > health.json
    volumes:
      - ../../config/goflow2-json.yaml:/etc/sketchd/sketchd.yaml:ro
      - dashboards:/var/lib/sketchd

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["../prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    depends_on:
      dashboards: {condition: service_completed_successfully}
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - dashboards:/etc/dashboards:ro

volumes:
  state:
  dashboards:
