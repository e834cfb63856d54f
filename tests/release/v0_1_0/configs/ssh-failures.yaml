# yaml-language-server: $schema=schema.json
# Failed SSH logins, from rsyslog's omkafka or any other syslog shipper.
kafka:
  brokers: ${KAFKA_BROKERS:-localhost:9092}
checkpoint:
  dir: ${STATE_DIRECTORY:-./state}
streams:
  - topics: [syslog]
    format: syslog
    fields:
      # Anchored at the end, because the attacker chooses the user name in the middle.
      src: {from: message, type: ip, pattern: 'Failed \S+ for .* from (\S+) port \d+ ssh2\]?$'}
      user: {from: message, pattern: 'Failed \S+ for (?:invalid user )?(.*) from \S+ port'}
      repeats: {from: message, type: number, pattern: '^message repeated (\d+) times'}
    rules:
      - name: ssh_host  # which machine is attacked from many places?
        by: [host]
        where: &failed
          program: [sshd, sshd-session]
          src: {present: true}
        windows: [5m, 1h]
        measures:
          sources: {type: distinct, field: src}
          failures: {type: count, times: repeats}
      - name: ssh_source  # who tries many accounts?
        by: [src]
        where: *failed
        windows: [5m, 1h]
        top: 20
        measures:
          users: {type: distinct, field: user}
          failures: {type: count, times: repeats}
