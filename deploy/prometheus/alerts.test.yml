# promtool test rules deploy/prometheus/alerts.test.yml
# Each test has a firing and a quiet case.
rule_files: [alerts.yml]

tests:
  - name: the outbox is quiet while it drains, and fires once an event grows old
    interval: 1m
    input_series:
      - { series: 'waybill_outbox_oldest_age_seconds{job="shipping"}', values: 0 90 0 30+60x5 }
    alert_rule_test:
      - { alertname: OutboxStuck, eval_time: 1m, exp_alerts: [] }
      - { alertname: OutboxStuck, eval_time: 3m, exp_alerts: [] }
      - alertname: OutboxStuck
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: An event has waited in the outbox for over a minute
              runbook_url: docs/runbook.md#outboxstuck

  - name: one dead letter fires, and an old one does not
    interval: 1m
    input_series:
      - { series: 'waybill_dead_letters_total{messaging_consumer_group_name="tracking.mail"}', values: 0 0 1x10 }
      - { series: 'waybill_dead_letters_total{messaging_consumer_group_name="tracking.history"}', values: 0x12 }
    alert_rule_test:
      - alertname: NewDeadLetter
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, messaging_consumer_group_name: tracking.mail }
            exp_annotations:
              summary: tracking.mail gave up on a message
              runbook_url: docs/runbook.md#newdeadletter
      - { alertname: NewDeadLetter, eval_time: 10m, exp_alerts: [] }

  - name: dead letters fire when left lying, and a burst or a waiting retry is not lag
    interval: 1m
    input_series:
      - { series: 'rabbitmq_detailed_queue_messages{queue="tracking.mail.dead"}', values: 1x20 0x5 }
      - { series: 'rabbitmq_detailed_queue_messages{queue="tracking.mail.retry.300000"}', values: 500x25 }
      - { series: 'rabbitmq_detailed_queue_messages{queue="tracking.history"}', values: 900 400 0x5 200+50x18 }
    alert_rule_test:
      - alertname: DeadLettersWaiting
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, queue: tracking.mail.dead }
            exp_annotations:
              summary: tracking.mail.dead holds messages that nobody has replayed or dropped
              runbook_url: docs/runbook.md#deadletterswaiting
      - { alertname: DeadLettersWaiting, eval_time: 22m, exp_alerts: [] }
      - { alertname: QueueLag, eval_time: 1m, exp_alerts: [] }
      - alertname: QueueLag
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, queue: tracking.history }
            exp_annotations:
              summary: tracking.history holds over 100 messages
              runbook_url: docs/runbook.md#queuelag

  - name: a long resync is not lag, but its dead letters and one waiting erasure fire
    interval: 1m
    input_series:
      - { series: 'rabbitmq_detailed_queue_messages{queue="tracking.resync"}', values: 100000-1000x30 }
      - { series: 'rabbitmq_detailed_queue_messages{queue="tracking.resync.dead"}', values: 1x30 }
      - { series: 'rabbitmq_detailed_queue_messages{queue="tracking.erasures"}', values: 1 0x8 1x20 }
    alert_rule_test:
      - { alertname: QueueLag, eval_time: 30m, exp_alerts: [] }
      - alertname: DeadLettersWaiting
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, queue: tracking.resync.dead }
            exp_annotations:
              summary: tracking.resync.dead holds messages that nobody has replayed or dropped
              runbook_url: docs/runbook.md#deadletterswaiting
      - { alertname: ErasureWaiting, eval_time: 20m, exp_alerts: [] }
      - alertname: ErasureWaiting
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Tracking has had erasures waiting for 15 minutes
              runbook_url: docs/runbook.md#erasurewaiting

  - name: one refused signature fires for its source, and other outcomes or an old refusal do not
    interval: 1m
    input_series:
      - series: waybill_webhooks_total{waybill_webhook_source="dhl", waybill_webhook_outcome="bad-signature"}
        values: 0x5 1x25
      - series: waybill_webhooks_total{waybill_webhook_source="ups", waybill_webhook_outcome="bad-signature"}
        values: 0x31
      - series: waybill_webhooks_total{waybill_webhook_source="ups", waybill_webhook_outcome="duplicate"}
        values: 0+10x31
    alert_rule_test:
      - { alertname: WebhookSignatureRefused, eval_time: 5m, exp_alerts: [] }
      - alertname: WebhookSignatureRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, waybill_webhook_source: dhl }
            exp_annotations:
              summary: Shipping refused the signature of a webhook for dhl
              runbook_url: docs/runbook.md#webhooksignaturerefused
      - { alertname: WebhookSignatureRefused, eval_time: 25m, exp_alerts: [] }

  - name: server errors fire, and refusals do not
    interval: 1m
    input_series:
      - series: http_server_request_duration_seconds_count{job="shipping", http_response_status_code="404"}
        values: 0+100x20
      - series: http_server_request_duration_seconds_count{job="shipping", http_response_status_code="503"}
        values: 0+1x10 30+20x9
    alert_rule_test:
      - { alertname: HighErrorRate, eval_time: 10m, exp_alerts: [] }
      - alertname: HighErrorRate
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: shipping }
            exp_annotations:
              summary: shipping fails over 5% of its requests
              runbook_url: docs/runbook.md#higherrorrate

  - name: latency fires once a tenth of the requests turn slow
    interval: 1m
    input_series:
      - { series: 'http_server_request_duration_seconds_bucket{job="tracking", le="0.5"}', values: 0+100x10 1090+90x14 }
      - { series: 'http_server_request_duration_seconds_bucket{job="tracking", le="5"}', values: 0+100x25 }
      - { series: 'http_server_request_duration_seconds_bucket{job="tracking", le="+Inf"}', values: 0+100x25 }
    alert_rule_test:
      - { alertname: HighLatency, eval_time: 10m, exp_alerts: [] }
      - alertname: HighLatency
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, job: tracking }
            exp_annotations:
              summary: tracking takes over a second for 1% of its requests
              runbook_url: docs/runbook.md#highlatency

  - name: a service is silent only when its last instance is
    interval: 1m
    input_series:
      - { series: 'waybill_dependency_up{job="shipping", instance="a"}', values: 1x15 }
      - { series: 'waybill_dependency_up{job="tracking", instance="b"}', values: 1 stale }
      - { series: 'waybill_dependency_up{job="tracking", instance="c"}', values: 1x5 stale }
    alert_rule_test:
      - { alertname: ServiceSilent, eval_time: 5m, exp_alerts: [] }
      - alertname: ServiceSilent
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical, job: tracking }
            exp_annotations:
              summary: No instance of tracking is sending metrics
              runbook_url: docs/runbook.md#servicesilent

  - name: telemetry that a service or the Collector drops fires
    interval: 1m
    input_series:
      - { series: 'waybill_telemetry_dropped_total{job="shipping", waybill_signal="spans"}', values: 0x5 40x5 }
      - { series: 'otelcol_exporter_enqueue_failed_spans{job="collector"}', values: 7x5 90x5 }
    alert_rule_test:
      - { alertname: TelemetryDropped, eval_time: 5m, exp_alerts: [] }
      - alertname: TelemetryDropped
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, job: shipping }
            exp_annotations:
              summary: shipping is dropping spans or logs
              runbook_url: docs/runbook.md#telemetrydropped
          - exp_labels: { severity: warning, job: collector }
            exp_annotations:
              summary: collector is dropping spans or logs
              runbook_url: docs/runbook.md#telemetrydropped

  - name: a handler that stays slow fires, and one that ends does not
    interval: 1m
    input_series:
      - { series: 'waybill_slow_handlers{messaging_consumer_group_name="tracking.mail"}', values: 0 1 0 0 2x3 }
    alert_rule_test:
      - { alertname: HandlerStuck, eval_time: 2m, exp_alerts: [] }
      - alertname: HandlerStuck
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, messaging_consumer_group_name: tracking.mail }
            exp_annotations:
              summary: A handler of tracking.mail has run for over 30 s
              runbook_url: docs/runbook.md#handlerstuck

  - name: mail that is put off in bulk, as by a used-up quota, fires
    interval: 1m
    input_series:
      - { series: 'rabbitmq_detailed_queue_messages{queue="tracking.mail.retry.30000"}', values: 80x20 }
      - { series: 'rabbitmq_detailed_queue_messages{queue="tracking.mail.retry.300000"}', values: 0 80x19 }
    alert_rule_test:
      - { alertname: MailPutOff, eval_time: 10m, exp_alerts: [] }
      - alertname: MailPutOff
        eval_time: 17m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Over 100 mails are waiting for another attempt
              runbook_url: docs/runbook.md#mailputoff
