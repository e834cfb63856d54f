# yaml-language-server: $schema=schema.json
# nginx or Apache, in the combined or common format.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
streams:
  - topics: [access-log]
    format: combined
    time: time
    fields:
      client: {type: ip}  # remove this if the log has host names
      page: {from: path, pattern: '^[^?]*'}  # without the query
    rules:
      - name: site
        measures:
          clients: {type: distinct, field: client}
          requests: {type: count, sketch: exact}
          bytes: {type: sum, field: bytes, sketch: exact}
      - name: status
        by: [status]
        measures:
          clients: {type: distinct, field: client}
          requests: {type: count, sketch: exact}
      - name: prober  # who asks for many pages that are not there?
        by: [client]
        where: {status: 404}
        top: 20
        measures:
          pages: {type: distinct, field: page}
