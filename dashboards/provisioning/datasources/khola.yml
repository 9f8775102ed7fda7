apiVersion: 1
datasources:
  - name: Khola Prometheus
    uid: khola-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      # The scrape interval, from which Grafana works out the span of a rate.
      timeInterval: 30s
