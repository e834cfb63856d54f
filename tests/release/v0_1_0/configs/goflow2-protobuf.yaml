# yaml-language-server: $schema=schema.json
# goflow2 v2 with -transport=kafka -format=bin. For v1 and goflow, which have the same fields
# but for the time, number time_received_ns 2.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
streams:
  - topics: [flow-messages]
    format: protobuf
    protobuf:
      fields:
        sampling_rate: {number: 3, type: uint64}
        src_addr: {number: 6, type: bytes}
        dst_addr: {number: 7, type: bytes}
        bytes: {number: 9, type: uint64}
        packets: {number: 10, type: uint64}
        sampler_address: {number: 11, type: bytes}
        dst_port: {number: 22, type: uint32}
        time_received_ns: {number: 110, type: uint64}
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
