# The variables come from the Secret `sketchd`, if there is one.
kafka:
  brokers: ${KAFKA_BROKERS:-kafka:9092}
  properties:
    security.protocol: ${KAFKA_SECURITY_PROTOCOL:-PLAINTEXT}
    sasl.mechanism: ${KAFKA_SASL_MECHANISM:-SCRAM-SHA-512}
    sasl.username: ${KAFKA_USERNAME:-}
    sasl.password: ${KAFKA_PASSWORD:-}
http:
  listen: 0.0.0.0:10790
memory: 1GiB  # the containers' limits are an eighth more, for what the kernel holds
checkpoint:
  dir: /var/lib/sketchd/state
streams:
  - topics: [flow-messages]
    time: time_received_ns
    delay: 10s
    fields:
      src: {from: src_addr, type: ip}
      dst: {from: dst_addr, type: ip}
    rules:
      - name: target
        by: [dst]
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          flows: {type: count}
          bytes: {type: sum, field: bytes, times: sampling_rate}
      - name: scanner
        by: [src]
        bounds: true
        measures:
          targets: {type: distinct, field: dst}
          ports: {type: distinct, field: dst_port}
