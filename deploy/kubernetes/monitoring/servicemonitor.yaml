apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: sketchd
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: sketchd
  endpoints:
    - port: http
      interval: 10s
      honorLabels: true  # a key's label may be called `service` or `pod`
