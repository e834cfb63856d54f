# yaml-language-server: $schema=schema.json
# nfacctd or sfacctd, set up like this. It sends only the fields that `aggregate` has.
#
#   plugins: kafka
#   aggregate: peer_src_ip, in_iface, src_host, dst_host, proto, src_port, dst_port, tcpflags, sampling_rate, timestamp_start, timestamp_end
#   timestamps_since_epoch: true
#   kafka_topic: pmacct.acct
#   kafka_refresh_time: 5
#
# Records come in a burst every kafka_refresh_time seconds, and are dated by Kafka. With
# nfacctd_renormalize, pmacct scales the counters itself and sends a rate of 1.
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
  - topics: [pmacct.acct]
    duration: {start: timestamp_start, end: timestamp_end, longest: *timeout}
    fields:
      src: {from: ip_src, type: ip}
      dst: {from: ip_dst, type: ip}
      net: {from: ip_dst, type: ip, prefix: [24, 48]}
      src_net: {from: ip_src, type: ip, prefix: [16, 32]}
      router: {from: peer_ip_src, default: unknown}
      proto: {from: ip_proto, type: protocol}
      src_port: {from: port_src, default: 0}
      dst_port: {from: port_dst, default: 0}
      in_if: {from: iface_in, default: 0}
      link: {of: [router, in_if], join: ' '}
      flags: {from: tcp_flags, type: flags, default: NONE}
      packets: {default: 0}
      stated_rate: *rates
      rate: {of: [sampling_rate, stated_rate]}
    rules:
      - name: target  # which host is hit, how hard, and with what?
        by: [dst]
        where: &targets
          <<: *inbound
          event_type: &no_marker {not: [purge_init, purge_close]}
        windows: [1m, 5m, 1h]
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
        where: *targets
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
      - name: router
        by: [router]
        where: {event_type: *no_marker}
        windows: [1m, 5m, 1h]
        routers: true  # the four counts tell which routers are silent, or leave something out
        measures:
          bytes: {type: sum, field: bytes, times: rate, sketch: exact, unit: bytes}
          packets: {type: sum, field: packets, times: rate, sketch: exact, unit: packets}
          flows: &flows {type: count, sketch: exact}
          unrated: {<<: *flows, where: {rate: {not: {gt: 0}}}}
          large: {<<: *flows, where: {packets: {gte: 1000}}}
          lasting: {<<: *flows, where: {packets: {gte: 1000}, $duration: {gt: 0}}}
