# For the ready configs in config/. Set the floors, and the factor of 5, for your network.
#
# An attack pages when a lower bound is above both a floor and five times what is usual. So sketch
# error pages no one, nor does a host that is always busy. Until sketchd knows what is usual, which
# takes half an hour of flows, none of these fires.
groups:
  - name: sketchd-traffic
    rules:
      # The windows that are current. A stale replica's figures are left out.
      - record: instance:sketchd_window:current
        expr: time() - sketchd_window_end_timestamp_seconds{window="1m"} < 120

      # `measure` is such as target_bps, and the key is `dst` or `net`.
      - record: key:sketchd_lower:current
        expr: |
          max by (job, measure, dst, net) (
            label_replace(
              {__name__=~"sketchd_(target|network)_(bps|pps|syns|sources)_lower", window="1m"},
              "measure", "$1", "__name__", "sketchd_(.+)_lower"
            )
            and on (job, instance) instance:sketchd_window:current{rule="target"}
          )

      - record: dst:sketchd_target_sources_lower:current
        expr: max by (job, dst) (key:sketchd_lower:current{measure="target_sources"})

      # In time an attack becomes the usual. So while a key's alert fires, for up to a day, this
      # keeps the figure from before. After a long silence, the usual is too low to go by.
      # The last part is for a config whose `target` has no `usual`: the hour before the last.
      - record: key:sketchd_usual:held
        expr: |
          (
            last_over_time(key:sketchd_usual:held[10m])
            and on (job, dst, net)
            time() - last_over_time(ALERTS_FOR_STATE{alertname=~".*Surge|SynFlood"}[10m]) < 86400
          )
          or max by (job, measure, dst, net) (
            label_replace(
              {__name__=~"sketchd_(target|network)_(bps|pps|syns|sources)_usual", window="1m"},
              "measure", "$1", "__name__", "sketchd_(.+)_usual"
            )
            and on (job, instance) sketchd_usual_silent_ratio{rule="target", window="1m"} < 0.4
            and on (job, instance) instance:sketchd_window:current{rule="target"}
          )
          or label_replace(
            (
              max by (job, dst) (
                sum_over_time(sketchd_target_sources_upper{window="1m"}[1h] offset 1h)
                / on (job, instance) group_left
                count_over_time(sketchd_keys{rule="target", window="1m"}[1h] offset 1h)
              )
              or 0 * dst:sketchd_target_sources_lower:current
            )
            and on (job) sketchd_keys{rule="target", window="1m"} offset 90m > 0
            unless on (job) last_over_time(sketchd_usual_silent_ratio{rule="target"}[1d]),
            "measure", "target_sources", "", ""
          )

      - record: key:sketchd_lower:unusual
        expr: key:sketchd_lower:current > 5 * key:sketchd_usual:held

      - alert: BandwidthSurge
        expr: max by (job, dst) (key:sketchd_lower:unusual{measure="target_bps"}) > 1e9
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "At least {{ humanize $value }}b/s hit {{ $labels.dst }}."
          description: &host_vector >-
            {{ $key := printf "{job=%q,dst=%q,window='1m'}" $labels.job $labels.dst -}}
            {{ range printf "topk(1, sketchd_target_protocols%s)" $key | query }}Mostly {{ .Labels.proto }}{{ else }}Its vector is not known{{ end -}}
            {{ $half := printf "> on (instance) group_left sketchd_target_bps%s / 2" $key -}}
            {{ range printf "topk(1, sketchd_target_ports%s %s)" $key $half | query }} from port {{ .Labels.src_port }}{{ end -}}
            {{ range printf "topk(1, sketchd_target_dst_ports%s %s)" $key $half | query }} to port {{ .Labels.dst_port }}{{ end }}.

      - alert: SynFlood
        expr: max by (job, dst) (key:sketchd_lower:unusual{measure="target_syns"}) > 20e3
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "At least {{ humanize $value }} SYNs a second hit {{ $labels.dst }}."
          description: *host_vector

      # Small packets, which can exhaust a host far below the floor for bits.
      - alert: PacketSurge
        expr: |
          max by (job, dst) (key:sketchd_lower:unusual{measure="target_pps"}) > 500e3
          unless on (job, dst) ALERTS{alertname=~"BandwidthSurge|SynFlood"}
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "At least {{ humanize $value }} packets a second hit {{ $labels.dst }}."
          description: *host_vector

      - alert: SourceSurge
        expr: max by (job, dst) (key:sketchd_lower:unusual{measure="target_sources"}) > 1000
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "At least {{ $value }} sources hit {{ $labels.dst }} in a minute."
          description: *host_vector

      # Without the network's busiest host, whose own alert tells of an attack on it alone.
      - alert: NetworkSurge
        expr: |
          max by (job, net) (key:sketchd_lower:unusual{measure="network_bps"})
          and on (job, net)
          key:sketchd_lower:current{measure="network_bps"} - on (job, net) (
            max by (job, net) (
              sketchd_network_hosts_upper{window="1m"}
              and on (job, instance) instance:sketchd_window:current{rule="network"}
            )
            or 0 * max by (job, net) (key:sketchd_lower:current{measure="network_bps"})
          ) > 1e9
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "At least {{ humanize $value }}b/s hit {{ $labels.net }}, spread over its hosts."
          description: >-
            {{ $key := printf "{job=%q,net=%q,window='1m'}" $labels.job $labels.net -}}
            {{ range printf "topk(1, sketchd_network_protocols%s)" $key | query }}Mostly {{ .Labels.proto }}{{ else }}Its vector is not known{{ end -}}
            {{ $half := printf "> on (instance) group_left sketchd_network_bps%s / 2" $key -}}
            {{ range printf "topk(1, sketchd_network_ports%s %s)" $key $half | query }} from port {{ .Labels.src_port }}{{ end -}}
            {{ range printf "topk(1, sketchd_network_dst_ports%s %s)" $key $half | query }} to port {{ .Labels.dst_port }}{{ end }}.

      - alert: Scanner
        expr: |
          max by (job, src) (
            {__name__=~"sketchd_scanner_(targets|ports)_lower", window="5m"}
            and on (job, instance)
            time() - sketchd_window_end_timestamp_seconds{rule="scanner", window="5m"} < 120
          ) > 1000
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.src }} tried at least {{ $value }} addresses or ports in five minutes."

      - alert: RouterSendsNoRate
        expr: max by (job, router) (sketchd_router_notice{reason=~"no_rate|rate_stopped"})
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router }} sends no sampling rate, so its traffic may read far too low; state its rate in the config."

      - alert: RouterSendsNoDuration
        expr: max by (job, router) (sketchd_router_notice{reason="no_duration"})
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router }} gives its large flows no duration, so their rates read as spikes."

      # sketchd forgets a router after an hour. This goes on for a day, or until it is back.
      - alert: RouterSilent
        expr: |
          max by (job, router) (last_over_time(sketchd_router_notice{reason="silent"}[1d]))
          unless max by (job, router) (max_over_time(sketchd_router_flows{window="5m"}[1m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router }} has stopped sending flows, so the traffic through it is missing."

  - name: sketchd-logs
    rules:
      - alert: PasswordSpraying
        expr: |
          max by (job, src) (
            sketchd_ssh_source_users{window="1h"}
            and on (job, instance)
            time() - sketchd_window_end_timestamp_seconds{rule="ssh_source", window="1h"} < 120
          ) >= 20
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.src }} tried {{ $value }} user names over SSH in an hour."

      - alert: LinkFlapping
        expr: |
          max by (job, device, interface) (
            {__name__=~"sketchd_link_(downs|protocol_downs)", window="15m"} >= 3
            and on (job, instance)
            time() - sketchd_window_end_timestamp_seconds{rule="link", window="15m"} < 120
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} on {{ $labels.device }} went down {{ $value }} times in 15 minutes."

      # A dead collector looks like a quiet network. This is for a topic that had over ten messages a
      # minute in the six hours before, and a sketchd that can reach Kafka.
      - alert: TopicSilent
        expr: |
          max by (job, topic) (increase(sketchd_messages_total[6h] offset 5m)) > 3600
          unless max by (job, topic) (increase(sketchd_messages_total[5m])) > 0
          and on (job) sketchd_kafka_up == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No message has come in {{ $labels.topic }} for five minutes; look at its producers."
