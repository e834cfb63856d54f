# yaml-language-server: $schema=schema.json
# AWS VPC flow logs in the default format, as lines. For a custom format, list its columns.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
# Your network. Left as it is, a flow between two of your interfaces counts twice, since both log it.
# See "Set up flows for your network" in the recipes.
x-network:
  inbound: &inbound
    # Your own networks, so that no stranger's address is taken for a target:
    # dst: {within: [10.0.0.0/16]}
    # The interfaces at which to count:
    # link: [eni-0a1b2c3d]
    # Or count each flow where it arrives. Add flow-direction to the log's format and to `columns`:
    # flow-direction: ingress
    <<: {}  # adds nothing, and keeps this valid while the above are comments
streams:
  - topics: [vpc-flow-logs]
    format: delimited
    delimiter: space
    columns: [version, account-id, interface-id, srcaddr, dstaddr, srcport, dstport, protocol,
              packets, bytes, start, end, action, log-status]
    time: end
    duration: {start: start, end: end, longest: 15m}  # AWS sums up to 10 minutes in a record
    delay: 15m  # AWS delivers them minutes late
    fields:
      src: {from: srcaddr, type: ip}
      dst: {from: dstaddr, type: ip}
      link: interface-id
    rules:
      - name: target
        by: [dst, action]
        where: {<<: *inbound, log-status: OK}  # NODATA and SKIPDATA rows have no addresses
        windows: [15m, 1h]
        max_keys: 20000  # targets are your own addresses
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          bytes: {type: sum, field: bytes}
