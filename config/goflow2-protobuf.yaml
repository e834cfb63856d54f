# yaml-language-server: $schema=schema.json
# goflow2 v2 with -transport=kafka -format=bin. v1 and goflow have the same fields but for the
# times: number them 2, 38 and 5, and take the _ns off their names, as they are in seconds.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
# Your network. Left as it is, every flow counts. See "Set up flows for your network" in the recipes.
x-network:
  inbound: &inbound
    # Your own networks, so that no stranger's address is taken for a target:
    # dst: {within: [198.51.100.0/24, '2001:db8::/32']}
    # Where traffic enters them, as router and interface, so that each flow counts once:
    # link: ['192.0.2.1 3', '192.0.2.2 7']
    <<: {}  # adds nothing, and keeps this valid while the above are comments
  # The sampling rate of routers that send none: {default: 1000} for all of them, or for each its
  # own {of: router, lookup: rates.csv}, from a file with the columns router and rate.
  rates: &rates {}
  timeout: &timeout 30m  # your routers' active timeout; if they differ, the longest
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
        in_if: {number: 18, type: uint32}
        proto: {number: 20, type: uint32}
        src_port: {number: 21, type: uint32}
        dst_port: {number: 22, type: uint32}
        tcp_flags: {number: 26, type: uint32}
        time_received_ns: {number: 110, type: uint64}
        time_flow_start_ns: {number: 111, type: uint64}
        time_flow_end_ns: {number: 112, type: uint64}
        stated_rate: {number: 100000, type: bytes}  # never sent; it comes from `rates`
    time: time_received_ns
    duration: {start: time_flow_start_ns, end: time_flow_end_ns, longest: *timeout}
    delay: 10s  # goflow2 flushes every 5 s
    fields:
      src: {from: src_addr, type: ip}
      dst: {from: dst_addr, type: ip}
      net: {from: dst_addr, type: ip, prefix: [24, 48]}
      src_net: {from: src_addr, type: ip, prefix: [16, 32]}
      router: {from: sampler_address, type: ip}
      proto: {type: protocol, default: unknown}
      src_port: {default: 0}
      in_if: {default: 0}
      link: {of: [router, in_if], join: ' '}
      flags: {from: tcp_flags, type: flags, default: NONE}
      stated_rate: *rates
      rate: {of: [sampling_rate, stated_rate]}
    rules:
      - name: target  # which host is hit, how hard, and with what?
        by: [dst]
        where: *inbound
        top: 30
        bounds: true
        # What is usual comes from this long before. A first start reads that much from Kafka.
        usual: 1h
        measures:
          # A host surges when it is over one of these floors, and five times its usual.
          bps:
            <<: &bps {type: sum, field: bytes, times: [rate, 8], per: 1s, unit: bits, sketch: exact}
            surge: 1e9
          pps:
            <<: &pps {type: sum, field: packets, times: rate, per: 1s, unit: packets, sketch: exact}
            surge: 500e3
          syns:
            <<: &syns {<<: *pps, where: {flags: {has: SYN, not: {has: ACK}}}}
            surge: 20e3
          sources: {type: distinct, field: src, surge: 1000}
          flows: {type: count}
          bytes: {type: sum, field: bytes, times: rate, unit: bytes}
          # The heaviest values, by bits a second. Those under `min` are only on the status page.
          protocols: &protocols
            {type: frequent, field: proto, weight: bytes, times: [rate, 8], per: 1s, unit: bits, top: 2}
          ports: &ports {<<: *protocols, field: src_port, top: 3, min: 5000000}
          dst_ports: &dst_ports {<<: *ports, field: dst_port, top: 1}
          networks: {<<: *ports, field: src_net, top: 1}
      - name: network  # is an attack spread over many hosts?
        by: [net]
        where: *inbound
        top: 20
        bounds: true
        usual: 1h
        measures:
          bps: {<<: *bps, surge: 1e9}
          pps: *pps
          syns: *syns
          protocols: *protocols
          ports: *ports
          dst_ports: *dst_ports
          hosts: {<<: *ports, field: dst, top: 1}
      - name: scanner  # who touches many addresses or ports?
        by: [src]
        where: *inbound
        top: 20
        bounds: true
        measures:  # with `min`, a flood of spoofed sources makes no series
          targets: {type: distinct, field: dst, min: 5}
          ports: {type: distinct, field: dst_port, min: 5}
      - name: interface  # where does it come in? This rule and the next see every flow.
        by: [router, in_if]
        measures:
          bps: *bps
          pps: *pps
      - name: router
        by: [router]
        windows: [1m, 5m, 1h]
        routers: true  # the four counts tell which routers are silent, or leave something out
        measures:
          bytes: {type: sum, field: bytes, times: rate, sketch: exact, unit: bytes}
          packets: {type: sum, field: packets, times: rate, sketch: exact, unit: packets}
          flows: &flows {type: count, sketch: exact}
          unrated: {<<: *flows, where: {rate: {not: {gt: 0}}}}
          large: {<<: *flows, where: {packets: {gte: 1000}}}
          lasting: {<<: *flows, where: {packets: {gte: 1000}, $duration: {gt: 0}}}
