# yaml-language-server: $schema=schema.json
# Zeek's conn log as JSON. With tag_json, put `conn.` before each path.
# Records are dated by Kafka: `ts` is when a connection began, often long before it is logged.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
# Your network. Left as it is, every connection counts.
x-network:
  inbound: &inbound
    # Your own networks, so that no stranger's address is taken for a target:
    # dst: {within: [198.51.100.0/24, '2001:db8::/32']}
    <<: {}  # adds nothing, and keeps this valid while the above are comments
streams:
  - topics: [zeek]
    duration: duration
    fields:
      src: {from: id.orig_h, type: ip}
      dst: {from: id.resp_h, type: ip}
    rules:
      - name: target
        by: [dst]
        where: &connections
          <<: *inbound
          orig_ip_bytes: {present: true}  # Zeek's other logs may share the topic
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          connections: {type: count}
          bytes: {type: sum, field: orig_ip_bytes}
      - name: scanner
        by: [src]
        where: *connections
        bounds: true
        measures:
          targets: {type: distinct, field: dst}
          ports: {type: distinct, field: id.resp_p}
