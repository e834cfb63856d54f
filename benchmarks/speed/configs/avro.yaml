# The benchmark's load for `format: avro`, which has no ready config.
streams:
  - format: avro
    avro: {schema: flow.avsc}
    fields:
      src: {from: src_addr, type: ip}
      dst: {from: dst_addr, type: ip}
    rules:
      - name: target
        by: [dst]
        measures:
          sources: {type: distinct, field: src}
          bytes: {type: sum, field: bytes}
