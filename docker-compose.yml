# The whole system, for development. docs/deploy.md lists the variables, which can also go in a .env file.
#
# Most servers have no memory limit, because a guessed limit can kill one. Their own settings keep them small.
#
# A list entry such as `A_${KEY:-B=value}` sets A_B only while KEY is empty. Otherwise it names an unset variable, and
# does nothing. The operator made for this, `:+`, warns or fails on common versions of Compose.
name: waybill

x-service: &service
  image: waybill:local
  pull_policy: never
  restart: unless-stopped
  env_file: deploy/no-proxy.env
  mem_limit: 512m
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  # A service takes up to 10 s to finish its work and flush its telemetry.
  stop_grace_period: 15s
  healthcheck:
    test:
      - CMD
      - node
      - --eval
      - "fetch('http://127.0.0.1:' + process.env.PORT + '/health/ready').then((r) => process.exit(r.ok ? 0: 1))"
    interval: 5s
    timeout: 10s
    start_period: 60s

x-environment: &environment
  RABBITMQ_URL: amqp://guest:guest@rabbitmq:5672
  LOG_LEVEL: ${LOG_LEVEL:-}
  PRIVATE_FIELDS: ${PRIVATE_FIELDS:-}
  # Jaeger takes no logs, so each line also travels as an event on its span.
  LOG_SPAN_EVENTS: ${LOG_SPAN_EVENTS:-true}
  OTEL_EXPORTER_OTLP_ENDPOINT: http://collector:4318
  OTEL_PROPAGATORS: ${OTEL_PROPAGATORS:-}
  OTEL_TRACES_SAMPLER: ${OTEL_TRACES_SAMPLER:-}
  OTEL_TRACES_SAMPLER_ARG: ${OTEL_TRACES_SAMPLER_ARG:-}
  # Sooner than the SDK's 5 s and 60 s, so that the back ends feel live.
  OTEL_BSP_SCHEDULE_DELAY: 500
  OTEL_METRIC_EXPORT_INTERVAL: 5000

services:
  shipping:
    <<: *service
    build: .
    # Otherwise Compose would run the image of an older checkout, which has the same tag.
    pull_policy: build
    # The image's entry point, after one step. The demo source's secret is public, so that source is the default only
    # while the API is open anyway.
    entrypoint:
      - sh
      - -c
      - |
        if [ "$$AUTH" = none ] && [ -z "$$WEBHOOK_SOURCES" ]; then export WEBHOOK_SOURCES="$$DEMO_WEBHOOK_SOURCES"; fi
        exec node bin/waybill.js serve "$$@"
      - sh
    command: [shipping]
    environment:
      <<: *environment
      PORT: 3001
      MONGODB_URL: mongodb://mongo:27017/shipping
      AUTH: ${AUTH:-none}
      JWT_JWKS_URL: ${JWT_JWKS_URL:-}
      JWT_ALGORITHMS: ${JWT_ALGORITHMS:-}
      JWT_SECRET: ${JWT_SECRET:-}
      JWT_ISSUER: ${JWT_ISSUER:-}
      JWT_AUDIENCE: ${JWT_AUDIENCE:-}
      JWT_TENANT_CLAIM: ${JWT_TENANT_CLAIM:-}
      JWT_SCOPE_CLAIM: ${JWT_SCOPE_CLAIM:-}
      JWT_SCOPE_PREFIX: ${JWT_SCOPE_PREFIX:-}
      SHIPMENT_NUMBER_DIGITS: ${SHIPMENT_NUMBER_DIGITS:-}
      WEBHOOK_SOURCES: ${WEBHOOK_SOURCES:-}
      DEMO_WEBHOOK_SOURCES: '[{"name":"demo","adapter":"standard","secrets":["whsec_d2F5YmlsbC1kZXZlbG9wbWVudC1zZWNyZXQ="]}]'
    ports: ['127.0.0.1:${SHIPPING_PORT:-3001}:3001']
    depends_on:
      mongo: { condition: service_healthy }
      rabbitmq: { condition: service_healthy }
      collector: { condition: service_started }

  tracking:
    <<: *service
    command: [tracking]
    environment:
      <<: *environment
      PORT: 3002
      MONGODB_URL: mongodb://mongo:27017/tracking
      REDIS_URL: redis://redis:6379
      SMTP_URL: smtp://mailpit:1025
      SMTP_MAX_CONNECTIONS: ${SMTP_MAX_CONNECTIONS:-}
      MAIL_FROM: ${MAIL_FROM:-}
      SHIPPING_URL: http://shipping:3001
      SHIPPING_TOKEN: ${SHIPPING_TOKEN:-}
      SHIPPING_TOKEN_URL: ${SHIPPING_TOKEN_URL:-}
      SHIPPING_CLIENT_ID: ${SHIPPING_CLIENT_ID:-}
      SHIPPING_CLIENT_SECRET: ${SHIPPING_CLIENT_SECRET:-}
      SHIPPING_TOKEN_SCOPE: ${SHIPPING_TOKEN_SCOPE:-}
      SHIPPING_TOKEN_AUDIENCE: ${SHIPPING_TOKEN_AUDIENCE:-}
      RETRY_DELAYS_MS: ${RETRY_DELAYS_MS:-}
      TRUSTED_PROXIES: ${TRUSTED_PROXIES:-}
      PUBLIC_URL: ${PUBLIC_URL:-http://localhost:${TRACKING_PORT:-3002}}
    ports: ['127.0.0.1:${TRACKING_PORT:-3002}:3002']
    depends_on:
      # Shipping builds the image that both run.
      shipping: { condition: service_started }
      redis: { condition: service_healthy }
      mailpit: { condition: service_healthy }

  mongo:
    # Not 8, which crashes on Linux 6.19 to 7.0.13.
    image: mongo:7.0.40
    command: [--wiredTigerCacheSizeGB, '0.25', --quiet]
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    ports: ['127.0.0.1:${MONGO_PORT:-}:27017']
    volumes: [mongo:/data/db]
    # Docker Engine 29 allows 1,024 open files, and MongoDB crashes when it runs out.
    ulimits:
      nofile: { soft: 16384, hard: 16384 }
    healthcheck:
      test: [CMD, mongosh, --quiet, --eval, 'db.adminCommand({ ping: 1 })']
      interval: 10s
      timeout: 10s
      start_period: 60s

  rabbitmq:
    image: rabbitmq:4.3.5-management
    # The data is filed under the host name, so without this each new container starts empty.
    hostname: rabbitmq
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    volumes:
      - rabbitmq:/var/lib/rabbitmq
      - ./deploy/rabbitmq.conf:/etc/rabbitmq/conf.d/20-waybill.conf:ro
      - ./deploy/rabbitmq-advanced.config:/etc/rabbitmq/advanced.config:ro
    ports:
      - 127.0.0.1:${AMQP_PORT:-5672}:5672
      - 127.0.0.1:${RABBITMQ_CONSOLE_PORT:-15672}:15672
    healthcheck:
      # The entry point drops root. As root, an early check would create the Erlang cookie and lock the server out.
      test: [CMD, docker-entrypoint.sh, rabbitmq-diagnostics, -q, check_port_connectivity]
      interval: 10s
      timeout: 10s
      start_period: 90s

  redis:
    image: redis:8.10.1-alpine
    # Only a cache, so it keeps nothing on disk.
    command: [--save, '', --maxmemory, 32mb, --maxmemory-policy, allkeys-lru]
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    ports: ['127.0.0.1::6379']
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  mailpit:
    image: axllent/mailpit:v1.32.0
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    environment:
      MP_DATABASE: /data/mailpit.db
      MP_DISABLE_VERSION_CHECK: 'true'
      MP_SMTP_DISABLE_RDNS: 'true'
      # Lets the demo make it refuse mail.
      MP_ENABLE_CHAOS: 'true'
    volumes: [mailpit:/data]
    ports: ['127.0.0.1:${MAIL_PORT:-8025}:8025', '127.0.0.1::1025']
    healthcheck:
      test: [CMD, /mailpit, readyz]
      interval: 5s

  # No health check: the image holds no program that could make one.
  collector:
    image: otel/opentelemetry-collector-contrib:0.159.0
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    environment:
      - GOMEMLIMIT=160MiB
      - 'SEQ_LOGS_HEADERS=X-Seq-ApiKey: "${SEQ_LOGS_API_KEY:-}"'
      - 'SEQ_TRACES_HEADERS=X-Seq-ApiKey: "${SEQ_TRACES_API_KEY:-}"'
      # Without a key, these empty the two above, so that no header is sent.
      - SEQ_LOGS_${SEQ_LOGS_API_KEY:-HEADERS=}
      - SEQ_TRACES_${SEQ_TRACES_API_KEY:-HEADERS=}
    volumes: [./otel-collector.yaml:/etc/otelcol-contrib/config.yaml:ro]
    ports:
      - 127.0.0.1:${OTLP_GRPC_PORT:-}:4317
      - 127.0.0.1:${OTLP_PORT:-4318}:4318

  seq:
    image: datalust/seq:2026.1.17182
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    # Seq sizes itself to its limit, and without one to the whole host. This is the figure in Datalust's Helm chart.
    mem_limit: 2048m
    environment:
      # Seq is proprietary, and free for one person. Starting it accepts its licence: see docs/backends.md.
      - ACCEPT_EULA=Y
      - SEQ_FIRSTRUN_ADMINPASSWORD
      # Only without a password, so that setting one is enough to turn authentication on.
      - SEQ_FIRSTRUN_${SEQ_FIRSTRUN_ADMINPASSWORD:-NOAUTHENTICATION=True}
    volumes: [seq:/data]
    ports: ['127.0.0.1:${SEQ_PORT:-8081}:80']
    healthcheck:
      test: [CMD, /seqsvr/Client/seqcli, node, health, -s, 'http://localhost/']
      interval: 10s
      timeout: 10s
      start_period: 90s

  jaeger:
    image: jaegertracing/jaeger:2.20.0
    command: [--config, /etc/jaeger/config.yaml]
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    environment:
      GOMEMLIMIT: 400MiB
    volumes: [./deploy/jaeger.yaml:/etc/jaeger/config.yaml:ro]
    ports: ['127.0.0.1:${TRACES_PORT:-16686}:16686']
    healthcheck:
      test: [CMD, wget, -Y, 'off', -q, --spider, 'http://127.0.0.1:13133/status']
      interval: 5s
      start_period: 30s

  prometheus:
    profiles: [metrics]
    image: prom/prometheus:v3.12.0
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    volumes:
      - prometheus:/prometheus
      - ./deploy/prometheus:/etc/prometheus:ro
    ports: ['127.0.0.1:${PROMETHEUS_PORT:-9090}:9090']
    healthcheck:
      test: [CMD, wget, -Y, 'off', -q, -O, /dev/null, 'http://127.0.0.1:9090/-/ready']
      interval: 5s
      start_period: 30s

  grafana:
    profiles: [metrics]
    image: grafana/grafana:13.1.0
    restart: unless-stopped
    env_file: deploy/no-proxy.env
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_ANALYTICS_REPORTING_ENABLED: 'false'
      # With gzip on, Grafana 13.1 is reported to grow past 512 MB.
      GF_SERVER_ENABLE_GZIP: 'false'
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/overview.json
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
    ports: ['127.0.0.1:${GRAFANA_PORT:-3000}:3000']
    healthcheck:
      test: [CMD, wget, -Y, 'off', -q, -O, /dev/null, 'http://127.0.0.1:3000/api/health']
      interval: 5s
      start_period: 60s

volumes:
  mongo:
  rabbitmq:
  mailpit:
  seq:
  prometheus:
  grafana:
