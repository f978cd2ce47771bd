# Example Prometheus rules for `zonegen serve`, scraped as the job "zonegen".
groups:
  - name: zonegen
    rules:
      - alert: ZonegenDown
        expr: up{job="zonegen"} == 0
        for: 5m
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: ZonegenNobodyPublishes
        # Remove this rule if cron publishes (follow_store = false).
        expr: sum(zonegen_publisher) < 1
        for: 5m
        annotations:
          summary: No zonegen process publishes, so signatures are not renewed
      - alert: ZonegenProblem
        # One alert for each line of /health. The manual explains the codes.
        expr: zonegen_problem_since_timestamp_seconds
        for: 5m
        annotations:
          summary: >-
            {{ $labels.instance }} reports {{ $labels.code }}
            {{- with $labels.zone }} for {{ . }}{{ end }}; run zonegen status
      - alert: ZonegenChangeRefused
        expr: zonegen_refused == 1
        for: 1m
        annotations:
          summary: "A change to {{ $labels.zone }} was refused; run zonegen diff"
      - alert: ZonegenSignaturesNotRenewed
        # Signatures are renewed when 7 days remain.
        expr: zonegen_signature_expiry_timestamp_seconds - time() < 6 * 86400
        annotations:
          summary: "Signatures of {{ $labels.zone }} expire in {{ $value | humanizeDuration }}"
      - alert: ZonegenUpdatesSlow
        # ICANN's service level is 60 minutes for 95% of updates.
        expr: >
          histogram_quantile(0.95,
            sum by (zone, le) (rate(zonegen_commit_to_secondary_seconds_bucket[1h]))) > 600
        annotations:
          summary: "Changes to {{ $labels.zone }} take over 10 minutes to reach the secondaries"
      - alert: ZonegenSecondaryLags
        expr: zonegen_secondary_lag_seconds > 900
        annotations:
          summary: "{{ $labels.secondary }} is behind with {{ $labels.zone }}"
      - alert: ZonegenSecondaryDown
        expr: zonegen_secondary_up == 0
        for: 10m
        annotations:
          summary: "{{ $labels.secondary }} does not answer for {{ $labels.zone }}"
      - alert: ZonegenTransferKeyRejected
        expr: increase(zonegen_requests_refused_total{reason=~"tsig_.*"}[15m]) > 3
        annotations:
          summary: A client keeps using a wrong TSIG key
