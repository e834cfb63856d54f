# yaml-language-server: $schema=schema.json
# AWS VPC flow logs in the default format, as lines. For a custom format, list its columns.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
streams:
  - topics: [vpc-flow-logs]
    format: delimited
    delimiter: space
    columns: [version, account-id, interface-id, srcaddr, dstaddr, srcport, dstport, protocol,
              packets, bytes, start, end, action, log-status]
    time: end
    delay: 15m  # AWS delivers them minutes late
    fields:
      src: {from: srcaddr, type: ip}
      dst: {from: dstaddr, type: ip}
    rules:
      - name: target
        by: [dst, action]
        where: {log-status: OK}  # NODATA and SKIPDATA rows have no addresses
        windows: [15m, 1h]
        max_keys: 20000  # targets are your own addresses
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          bytes: {type: sum, field: bytes}
