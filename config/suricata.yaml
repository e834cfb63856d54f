# yaml-language-server: $schema=schema.json
# Suricata's EVE log, through any shipper that sends it unchanged.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
streams:
  - topics: [suricata]
    time: timestamp
    duration: {start: flow.start, end: flow.end}
    delay: 30s  # Filebeat may hold events for 10 s before it sends them
    fields:
      src: {from: src_ip, type: ip}
      dst: {from: dest_ip, type: ip}
      signature: alert.signature
    rules:
      - name: target
        by: [dst]
        where: {event_type: flow}  # alerts repeat a flow's running totals
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          bytes: {type: sum, field: flow.bytes_toserver}
      - name: alert
        by: [signature]
        where: {event_type: alert}
        windows: [5m, 1h]
        measures:
          sources: {type: distinct, field: src}
          hits: {type: count}
