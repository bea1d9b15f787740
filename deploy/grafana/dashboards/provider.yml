apiVersion: 1
providers:
  - name: waybill
    type: file
    # Without this, Grafana refuses to save an edit.
    allowUiUpdates: true
    options:
      path: /etc/grafana/provisioning/dashboards
