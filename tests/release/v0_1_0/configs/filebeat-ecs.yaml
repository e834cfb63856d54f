# yaml-language-server: $schema=schema.json
# Filebeat's netflow input, or any records in the Elastic Common Schema, nested or dotted.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
streams:
  - topics: [filebeat]
    time: '@timestamp'
    delay: 30s  # Filebeat batches, and dates a flow by its export
    fields:
      src: {from: source.ip, type: ip}
      dst: {from: destination.ip, type: ip}
      proto: {from: network.transport, type: protocol}
    rules:
      - name: target
        by: [dst]
        where: {proto: [tcp, udp]}
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          bytes: {type: sum, field: network.bytes}
