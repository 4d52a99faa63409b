# The whole stack on one machine, with every port on loopback. `make up` writes the passwords to
# .env and starts it. See docs/docker.md.
name: cleancross

x-service: &service
  restart: unless-stopped
  logging:
    driver: local

x-health: &health
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 120s

x-store: &store
  CLEANCROSS_STORE: clickhouse://clickhouse:9000/cleancross
  CLEANCROSS_STORE_USER: cleancross
  CLEANCROSS_STORE_PASSWORD: ${CLICKHOUSE_PASSWORD:?run make .env}

services:
  kafka:
    <<: *service
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      CLUSTER_ID: Y2xlYW5jcm9zcy1zdGFjaw
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *health
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]

  clickhouse:
    <<: *service
    image: clickhouse/clickhouse-server:26.8.34.13
    ports: ["127.0.0.1:9000:9000"]
    environment:
      CLICKHOUSE_USER: cleancross
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?run make .env}
      GRAFANA_READER_PASSWORD: ${GRAFANA_READER_PASSWORD:?run make .env}
    volumes:
      - clickhouse:/var/lib/clickhouse
      - ./dashboards/clickhouse/grafana-user.xml:/etc/clickhouse-server/users.d/grafana-user.xml:ro
      - ./dashboards/clickhouse/constraints.xml:/etc/clickhouse-server/config.d/constraints.xml:ro
    ulimits:
      nofile: 262144
    healthcheck:
      <<: *health
      test: [CMD, wget, --quiet, --spider, "http://127.0.0.1:8123/ping"]

  pipeline:
    <<: *service
    build: .
    command: [run, --metrics, "0.0.0.0:9470"]
    ports: ["127.0.0.1:9470:9470"]
    # Any other CLEANCROSS_* setting, such as the webhook or the policy, goes in this file.
    env_file: [{ path: cleancross.env, required: false }]
    environment:
      <<: *store
      CLEANCROSS_KAFKA: kafka:19092
    depends_on:
      kafka: { condition: service_healthy }
      clickhouse: { condition: service_healthy }
    stop_grace_period: 60s
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9470/readyz')"]

  console:
    <<: *service
    build: .
    # Inside a container it must listen beyond loopback, where it insists on a named user.
    entrypoint: [sh, -ec]
    command:
      - |
        echo '[console.users]' > console.toml
        printenv CONSOLE_PASSWORD | cleancross console --hash-secret analyst >> console.toml
        exec cleancross console --config console.toml --listen 0.0.0.0:8470
    ports: ["127.0.0.1:8470:8470"]
    env_file: [{ path: cleancross.env, required: false }]
    environment:
      <<: *store
      CONSOLE_PASSWORD: ${CONSOLE_PASSWORD:?run make .env}
    depends_on:
      pipeline: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 8470))"]

  grafana:
    <<: *service
    image: grafana/grafana:12.4.12
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_PLUGINS_PREINSTALL_SYNC: grafana-clickhouse-datasource@4.20.0
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run make .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/cleancross/cleancross-alerts.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GRAFANA_READER_PASSWORD: ${GRAFANA_READER_PASSWORD:?run make .env}
    volumes:
      - grafana:/var/lib/grafana
      - ./dashboards/json:/etc/grafana/cleancross:ro
      - ./dashboards/provisioning/alerting:/etc/grafana/provisioning/alerting:ro
      - ./dashboards/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./dashboards/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
    # Not on the pipeline: Grafana must be up to say that the pipeline is down.
    depends_on:
      clickhouse: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  clickhouse:
  grafana:
