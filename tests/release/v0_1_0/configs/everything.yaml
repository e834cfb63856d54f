# Every measure type, field type and condition. Some defaults are spelt out, as people do.
streams:
  - topics: [in]
    format: json
    start: earliest
    time: ts
    timezone: UTC
    delay: 2s
    fields:
      src: {from: flow.src, type: ip}
      dst: {from: flow.dst, type: ip}
      net: {from: flow.dst, type: ip, prefix: [24, 48]}
      proto: {type: protocol}
      port: {type: number}
      rate: {type: number, default: 2}
      page: {from: path, type: text, pattern: '^([^?]*)'}
      who: user
    rules:
      - name: all
        by: [net, proto]
        where:
          kind: flow
          proto: [tcp, 17]
          port: {gte: 20, lt: 9000}
          bytes: {gt: 0, lte: 1400}
          dst: {within: [198.51.100.0/23, '2001:db8::/32']}
          src: {not: {within: 10.0.0.0/25}}
          path: {matches: '^/(api|shop)'}
          who: {present: true}
        windows: [1m, 5m, total]
        bounds: true
        measures:
          flows: {type: count, share: 0.2}
          size: {type: sum, field: bytes, times: rate}
          doubled: {type: sum, field: bytes, times: 2, sketch: exact}
          open: {type: balance, field: step}
          sources: {type: distinct, field: src, k: 16}
          ports: {type: distinct, field: port, sketch: fm, epsilon: 0.3}
          pages: {type: distinct, field: page, sketch: hll, epsilon: 0.3, delta: 0.1}
          fresh: {type: new, field: src, since: 2m, k: 32}
          focus: {type: f2, field: src, weight: step, epsilon: 0.3}
          moved: {type: change, field: who, offset: 1m, epsilon: 0.3}
      - name: site
        windows: [1m]
        measures:
          users: {type: distinct, field: who}
