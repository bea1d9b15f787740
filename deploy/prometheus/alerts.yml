groups:
  - name: waybill
    rules:
      - alert: OutboxStuck
        expr: max(waybill_outbox_oldest_age_seconds) > 60
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: An event has waited in the outbox for over a minute
          runbook_url: docs/runbook.md#outboxstuck

      - alert: NewDeadLetter
        expr: sum by (messaging_consumer_group_name) (increase(waybill_dead_letters_total[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.messaging_consumer_group_name }} gave up on a message'
          runbook_url: docs/runbook.md#newdeadletter

      # Also sees what the broker dead-letters by itself, which no service counts.
      - alert: DeadLettersWaiting
        expr: sum by (queue) (rabbitmq_detailed_queue_messages{queue=~".+\\.dead"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.queue }} holds messages that nobody has replayed or dropped'
          runbook_url: docs/runbook.md#deadletterswaiting

      # Not tracking.resync, which is long whenever a resync runs.
      - alert: QueueLag
        expr: sum by (queue) (rabbitmq_detailed_queue_messages{queue=~"tracking\\.(history|mail)"}) > 100
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.queue }} holds over 100 messages'
          runbook_url: docs/runbook.md#queuelag

      - alert: MailPutOff
        expr: sum(rabbitmq_detailed_queue_messages{queue=~"tracking\\.mail\\.retry\\..+"}) > 100
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 100 mails are waiting for another attempt
          runbook_url: docs/runbook.md#mailputoff

      # Erasures are too rare to make a long queue, and a single one that waits matters.
      - alert: ErasureWaiting
        expr: sum(rabbitmq_detailed_queue_messages{queue="tracking.erasures"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Tracking has had erasures waiting for 15 minutes
          runbook_url: docs/runbook.md#erasurewaiting

      - alert: HandlerStuck
        expr: sum by (messaging_consumer_group_name) (waybill_slow_handlers) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: A handler of {{ $labels.messaging_consumer_group_name }} has run for over 30 s
          runbook_url: docs/runbook.md#handlerstuck

      - alert: WebhookSignatureRefused
        expr: |
          sum by (waybill_webhook_source)
            (increase(waybill_webhooks_total{waybill_webhook_outcome="bad-signature"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Shipping refused the signature of a webhook for {{ $labels.waybill_webhook_source }}
          runbook_url: docs/runbook.md#webhooksignaturerefused

      - alert: HighErrorRate
        expr: |
          sum by (job) (rate(http_server_request_duration_seconds_count{http_response_status_code=~"5.."}[5m]))
            / sum by (job) (rate(http_server_request_duration_seconds_count[5m])) > 0.05
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.job }} fails over 5% of its requests'
          runbook_url: docs/runbook.md#higherrorrate

      - alert: HighLatency
        expr: histogram_quantile(0.99, sum by (job, le) (rate(http_server_request_duration_seconds_bucket[5m]))) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} takes over a second for 1% of its requests'
          runbook_url: docs/runbook.md#highlatency

      # An idle service still reports its dependencies.
      - alert: ServiceSilent
        expr: absent(waybill_dependency_up{job="shipping"}) or absent(waybill_dependency_up{job="tracking"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No instance of {{ $labels.job }} is sending metrics
          runbook_url: docs/runbook.md#servicesilent

      - alert: TelemetryDropped
        expr: |
          sum by (job) (increase(waybill_telemetry_dropped_total[5m])) > 0
            or sum by (job) (increase(otelcol_exporter_enqueue_failed_spans[5m])) > 0
            or sum by (job) (increase(otelcol_exporter_enqueue_failed_log_records[5m])) > 0
            or sum by (job) (increase(otelcol_exporter_send_failed_spans[5m])) > 0
            or sum by (job) (increase(otelcol_exporter_send_failed_log_records[5m])) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} is dropping spans or logs'
          runbook_url: docs/runbook.md#telemetrydropped
