# The checkpoint and the delta beside this file each hold two flows to a, of 10 bytes from s1 and
# 32 from s2, and one to b, of 5 bytes from s1, all at 1700000100. Never write them again.
streams:
  - topics: [in]
    time: ts
    fields:
      size: {from: bytes, type: number, default: 0}
    rules:
      - name: t
        by: [dst]
        where: {size: {gte: 0}}
        windows: [1m, total]
        measures:
          flows: {type: count}
          bytes: {type: sum, field: size, sketch: exact}
          sources: {type: distinct, field: src}
          fm: {type: distinct, field: src, sketch: fm}
