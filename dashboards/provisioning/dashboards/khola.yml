apiVersion: 1
providers:
  - name: khola
    folder: Khola
    type: file
    # An upgrade replaces the files, and would undo edits made in Grafana.
    allowUiUpdates: false
    options:
      path: /var/lib/grafana/dashboards/khola
