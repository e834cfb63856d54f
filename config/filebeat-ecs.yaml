# yaml-language-server: $schema=schema.json
# Filebeat's netflow input, Packetbeat's flows, or any records in the Elastic Common Schema.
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
  - topics: [filebeat]
    time: '@timestamp'
    duration: {start: start, end: end, longest: *timeout}
    delay: 30s  # Filebeat batches, and dates a flow by its export
    fields:
      src: {from: source.ip, type: ip}
      dst: {from: destination.ip, type: ip}
      proto: {from: network.transport, type: protocol}
      start: [event.start, netflow.flow_start_milliseconds, netflow.flow_start_seconds]
      end: [event.end, netflow.flow_end_milliseconds, netflow.flow_end_seconds]
      router: {from: [observer.ip.0, observer.ip, netflow.exporter.address], type: ip}
      link: {of: [router, netflow.ingress_interface], join: ' '}
      bytes: network.bytes
      packets: {from: network.packets, default: 0}
      announced:
        - netflow.sampling_interval
        - netflow.sampling_packet_interval
        - netflow.sampler_random_interval
      stated_rate: *rates
      rate: {of: [announced, stated_rate]}
    rules:
      - name: target
        by: [dst]
        where:
          <<: *inbound
          proto: [tcp, udp]
          # Packetbeat's earlier reports of a flow are running totals. If it has
          # enable_delta_flow_reports, remove this line, and set `timeout` to its period.
          flow.final: {not: 'false'}
        bounds: true
        measures:
          sources: {type: distinct, field: src}
          bytes: {type: sum, field: bytes, times: rate, unit: bytes}
      - name: router
        by: [router]
        where: {router: {present: true}, bytes: {present: true}}
        windows: [1m, 5m, 1h]
        routers: true  # the four counts tell which routers are silent, or leave something out
        measures:
          bytes: {type: sum, field: bytes, times: rate, sketch: exact, unit: bytes}
          packets: {type: sum, field: packets, times: rate, sketch: exact, unit: packets}
          flows: &flows {type: count, sketch: exact}
          unrated: {<<: *flows, where: {rate: {not: {gt: 0}}}}
          large: {<<: *flows, where: {packets: {gte: 1000}}}
          lasting: {<<: *flows, where: {packets: {gte: 1000}, $duration: {gt: 0}}}
