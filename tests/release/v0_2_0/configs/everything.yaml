# Every step of a field, condition, window and kind of measure that 0.2.0 added.
memory: 1GiB
streams:
  - topics: [in]
    start: earliest
    records: events
    time: when
    time_format: '%d.%m.%Y %H:%M:%S'
    timezone: '+01:45'
    delay: 2s
    fields:
      when: {from: [date, clock], join: ' '}
      src: {from: [src4, src6], type: ip}
      dst: {from: hops.1, type: ip}
      net: {of: dst, type: ip, prefix: [24, 48]}
      customer: {of: dst, lookup: customers.csv, column: name, default: other}
      flags: {type: flags}
      line: {from: log, format: logfmt}
      route: {of: line.path, pattern: '^[^?]*', replace: {'/\d+\b': '/:id'}}
      site: {from: host, normalize: true}
    rules:
      - name: host
        by: [net, customer]
        where:
          - {site: shop.example}
          - {flags: {has: SYN}}
        windows: [10s, 1m]
        usual: 2m
        bounds: true
        measures:
          bps: {type: sum, field: bytes, times: [rate, 8], per: 1s, unit: bits, sketch: exact}
          syns: {type: count, where: {flags: {has: SYN, not: {has: ACK}}}}
          sources: {type: distinct, field: src, min: 3}
      - name: route
        by: [route]
        windows: [today, yesterday, total]
        bounds: true
        measures:
          busy: {type: sum, field: line.took, unit: seconds, sketch: exact}
          ports: {type: frequent, field: port, weight: bytes, top: 2, epsilon: 0.1}
          took: {type: quantile, field: line.took, percentiles: [0, 50, 99]}
