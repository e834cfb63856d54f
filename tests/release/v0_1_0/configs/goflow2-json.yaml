# yaml-language-server: $schema=schema.json
# goflow2 v2 with -transport=kafka -format=json.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
streams:
  - topics: [flow-messages]
    time: time_received_ns
    delay: 10s  # goflow2 flushes every 5 s
    fields:
      src: {from: src_addr, type: ip}
      dst: {from: dst_addr, type: ip}
      router: {from: sampler_address, type: ip}
      # Set the default to your routers' rate if they never announce it.
      rate: {from: sampling_rate, type: number, default: 1}
    rules:
      - name: target  # who is hit by many sources?
        by: [dst]
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          flows: {type: count}
          bytes: {type: sum, field: bytes, times: rate}
      - name: scanner  # who touches many addresses or ports?
        by: [src]
        bounds: true
        measures:
          targets: {type: distinct, field: dst}
          ports: {type: distinct, field: dst_port}
      - name: router
        by: [router]
        measures:
          bytes: {type: sum, field: bytes, times: rate, sketch: exact}
          packets: {type: sum, field: packets, times: rate, sketch: exact}
