# The two services and the Collector. MongoDB, RabbitMQ, Redis and SMTP are outside: see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waybill

resources:
  - namespace.yaml
  - shipping.yaml
  - tracking.yaml
  - collector.yaml
  - autoscaling.yaml

images:
  - name: waybill
    newName: registry.example.com/waybill
    newTag: 1.3.0

configMapGenerator:
  - name: waybill
    literals:
      - OTEL_EXPORTER_OTLP_ENDPOINT=http://collector:4318
      - OTEL_BSP_SCHEDULE_DELAY=500
      - LOG_SPAN_EVENTS=true
      - AUTH=jwt
      - JWT_JWKS_URL=https://login.example.com/.well-known/jwks.json
      - JWT_ISSUER=https://login.example.com/
      - JWT_AUDIENCE=waybill
      - SHIPPING_URL=http://shipping:3001
      - PUBLIC_URL=https://track.example.com
      - MAIL_FROM=Waybill <tracking@example.com>
  - name: collector
    files: [config.yaml=collector-config.yaml]
