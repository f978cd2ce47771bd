# For `promtool test rules`: each alert fires on its fault, and only then. Samples are a minute apart.
rule_files:
  - ../packaging/alerts.yml

tests:
  - name: a healthy pair raises nothing
    interval: 1m
    input_series:
      - { series: 'up{job="zonegen", instance="a"}', values: 1x90 }
      - { series: 'zonegen_publisher{instance="a"}', values: 1x90 }
      - { series: 'zonegen_publisher{instance="b"}', values: 0x90 }
      - { series: 'zonegen_problems{instance="a"}', values: 0x90 }
      - { series: 'zonegen_refused{zone="koeln"}', values: 0x90 }
      # Seven days after the last sample: renewal is only just due.
      - { series: 'zonegen_signature_expiry_timestamp_seconds{zone="koeln"}', values: 610200x90 }
      - { series: 'zonegen_commit_to_secondary_seconds_bucket{zone="koeln", le="10"}', values: 0+5x90 }
      - { series: 'zonegen_commit_to_secondary_seconds_bucket{zone="koeln", le="+Inf"}', values: 0+5x90 }
      - { series: 'zonegen_secondary_lag_seconds{zone="koeln", secondary="192.0.2.53:53"}', values: 3x90 }
      - { series: 'zonegen_secondary_up{zone="koeln", secondary="192.0.2.53:53"}', values: 1x90 }
      - { series: 'zonegen_requests_refused_total{reason="unknown_address"}', values: 0+9x90 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 90m, exp_samples: [] }

  - name: a process is down
    interval: 1m
    input_series:
      - { series: 'up{job="zonegen", instance="a"}', values: 1 0x10 1x5 }
    alert_rule_test:
      - { alertname: ZonegenDown, eval_time: 4m }
      - alertname: ZonegenDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: zonegen, instance: a }
            exp_annotations: { summary: a does not answer }
      - { alertname: ZonegenDown, eval_time: 15m }

  - name: nobody takes over
    interval: 1m
    input_series:
      - { series: 'zonegen_publisher{instance="a"}', values: 1 0x15 }
      - { series: 'zonegen_publisher{instance="b"}', values: 0x10 1x5 }
    alert_rule_test:
      - alertname: ZonegenNobodyPublishes
        eval_time: 8m
        exp_alerts:
          - exp_annotations: { summary: "No zonegen process publishes, so signatures are not renewed" }
      - { alertname: ZonegenNobodyPublishes, eval_time: 15m }

  - name: problems come and go
    interval: 1m
    input_series:
      - series: 'zonegen_problem_since_timestamp_seconds{instance="a", code="frozen", zone="koeln"}'
        values: _ 60x10 stale
      - series: 'zonegen_problem_since_timestamp_seconds{instance="a", code="clock_jumped"}'
        values: _ 60x10 stale
    alert_rule_test:
      - { alertname: ZonegenProblem, eval_time: 4m }
      - alertname: ZonegenProblem
        eval_time: 8m
        exp_alerts:
          - exp_labels: { instance: a, code: frozen, zone: koeln }
            exp_annotations: { summary: a reports frozen for koeln; run zonegen status }
          - exp_labels: { instance: a, code: clock_jumped }
            exp_annotations: { summary: a reports clock_jumped; run zonegen status }
      - { alertname: ZonegenProblem, eval_time: 13m }

  - name: a change is refused, then accepted
    interval: 1m
    input_series:
      - { series: 'zonegen_refused{zone="koeln"}', values: 0 1x5 0x5 }
    alert_rule_test:
      - alertname: ZonegenChangeRefused
        eval_time: 3m
        exp_alerts:
          - exp_labels: { zone: koeln }
            exp_annotations: { summary: A change to koeln was refused; run zonegen diff }
      - { alertname: ZonegenChangeRefused, eval_time: 8m }

  - name: renewal is two days late
    interval: 1m
    input_series:
      - { series: 'zonegen_signature_expiry_timestamp_seconds{zone="koeln"}', values: "432000" }
    alert_rule_test:
      - alertname: ZonegenSignaturesNotRenewed
        eval_time: 0m
        exp_alerts:
          - exp_labels: { zone: koeln }
            exp_annotations: { summary: Signatures of koeln expire in 5d 0h 0m 0s }

  - name: every change takes over ten minutes
    interval: 1m
    input_series:
      - { series: 'zonegen_commit_to_secondary_seconds_bucket{zone="koeln", le="900"}', values: 0x70 }
      - { series: 'zonegen_commit_to_secondary_seconds_bucket{zone="koeln", le="3600"}', values: 0+5x70 }
      - { series: 'zonegen_commit_to_secondary_seconds_bucket{zone="koeln", le="+Inf"}', values: 0+5x70 }
    alert_rule_test:
      - alertname: ZonegenUpdatesSlow
        eval_time: 65m
        exp_alerts:
          - exp_labels: { zone: koeln }
            exp_annotations: { summary: Changes to koeln take over 10 minutes to reach the secondaries }

  - name: a secondary goes silent and falls behind
    interval: 1m
    input_series:
      - { series: 'zonegen_secondary_up{zone="koeln", secondary="192.0.2.53:53"}', values: 0x20 }
      - { series: 'zonegen_secondary_lag_seconds{zone="koeln", secondary="192.0.2.53:53"}', values: 0+60x20 }
    alert_rule_test:
      - { alertname: ZonegenSecondaryDown, eval_time: 9m }
      - alertname: ZonegenSecondaryDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: { zone: koeln, secondary: "192.0.2.53:53" }
            exp_annotations: { summary: "192.0.2.53:53 does not answer for koeln" }
      - { alertname: ZonegenSecondaryLags, eval_time: 15m }
      - alertname: ZonegenSecondaryLags
        eval_time: 16m
        exp_alerts:
          - exp_labels: { zone: koeln, secondary: "192.0.2.53:53" }
            exp_annotations: { summary: "192.0.2.53:53 is behind with koeln" }

  - name: a client has the wrong key
    interval: 1m
    input_series:
      - { series: 'zonegen_requests_refused_total{reason="tsig_badsig"}', values: 0+1x20 }
    alert_rule_test:
      - alertname: ZonegenTransferKeyRejected
        eval_time: 15m
        exp_alerts:
          - exp_labels: { reason: tsig_badsig }
            exp_annotations: { summary: A client keeps using a wrong TSIG key }
