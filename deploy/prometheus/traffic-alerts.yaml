# For the rules in config/goflow2-*.yaml. Set the thresholds for your network.
# Both use the lower bound, so that sketch error pages no one, and ignore windows that are stale.
groups:
  - name: sketchd-traffic
    rules:
      - record: dst:sketchd_target_sources_lower:current
        expr: |
          max by (job, dst) (
            sketchd_target_sources_lower{window="1m"}
            and on (job, instance)
            time() - sketchd_window_end_timestamp_seconds{rule="target", window="1m"} < 120
          )

      # Many sources, and five times its mean in the hour before the last. Outside `top` counts as 0.
      - alert: SourceSurge
        expr: |
          dst:sketchd_target_sources_lower:current > 1000
          unless dst:sketchd_target_sources_lower:current < 5 * max by (job, dst) (
            sum_over_time(sketchd_target_sources_upper{window="1m"}[1h] offset 1h)
            / on (job, instance) group_left
            count_over_time(sketchd_keys{rule="target", window="1m"}[1h] offset 1h)
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "At least {{ $value }} sources hit {{ $labels.dst }} in a minute."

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
