# For promtool test rules: each alert fires, and none does on a network that is well.
rule_files: [alerts.yml]
tests:
  - name: TombolaPeerDown
    interval: 1m
    input_series:
      - {series: 'up{job="tombola", instance="a"}', values: 1x10 0x20}
    alert_rule_test:
      - alertname: TombolaPeerDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: tombola, instance: a}
            exp_annotations:
              summary: Prometheus cannot reach the peer.
  - name: TombolaNotReady
    interval: 1m
    input_series:
      - {series: 'tombola_ready{job="tombola", instance="a"}', values: 1x10 0x20}
    alert_rule_test:
      - alertname: TombolaNotReady
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: tombola, instance: a}
            exp_annotations:
              summary: The peer is not ready. GET /ready gives the reason.
  - name: TombolaChainStalled
    interval: 1m
    input_series:
      - {series: 'tombola_height{job="tombola", instance="a"}', values: 0+60x10 600x20}
      - {series: 'tombola_ready{job="tombola", instance="a"}', values: 1x10 0x20}
      - {series: 'tombola_resting{job="tombola", instance="a"}', values: 0x30}
    alert_rule_test:
      - alertname: TombolaChainStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: tombola, instance: a}
            exp_annotations:
              summary: A block or a decision is overdue, and none has come for minutes.
  - name: TombolaStoppedVoting
    interval: 1m
    input_series:
      - {series: 'tombola_voting{job="tombola", instance="a"}', values: 1x10 0x20}
    alert_rule_test:
      - alertname: TombolaStoppedVoting
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: tombola, instance: a}
            exp_annotations:
              summary: The peer voted within the last day, and no longer does. GET /status gives the reason.
  - name: TombolaValidatorAbsent
    interval: 1m
    input_series:
      - {series: 'tombola_validator_absent{job="tombola", instance="a", name="v", key="k"}', values: 0x10 1x20}
    alert_rule_test:
      - alertname: TombolaValidatorAbsent
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: tombola, name: v, key: k}
            exp_annotations:
              summary: A validator has stopped signing.
  - name: TombolaQuorumAtRisk
    interval: 1m
    input_series:
      - {series: 'tombola_absent_stake{job="tombola", instance="a"}', values: 0x10 1x20}
      - {series: 'tombola_stake{job="tombola", instance="a"}', values: 4x30}
    alert_rule_test:
      - alertname: TombolaQuorumAtRisk
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: tombola, instance: a}
            exp_annotations:
              summary: A quarter of the stake is absent, and a third would halt a chain.
  - name: TombolaEquivocation
    interval: 1m
    input_series:
      - {series: 'tombola_equivocations_total{job="tombola", instance="a"}', values: 0x20 1x10}
    alert_rule_test:
      - alertname: TombolaEquivocation
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: tombola, instance: a}
            exp_annotations:
              summary: A validator signed two blocks. GET /evidence names it.
  - name: TombolaLateTickets
    interval: 1m
    input_series:
      - {series: 'tombola_late_tickets_total{job="tombola", instance="a"}', values: 0x20 1x10}
    alert_rule_test:
      - alertname: TombolaLateTickets
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical, job: tombola, instance: a}
            exp_annotations:
              summary: Tickets missed their synchronous round, so the step may be too short to be safe.
  - name: TombolaClockSkew
    interval: 1m
    input_series:
      - {series: 'tombola_clock_skew_seconds{job="tombola", instance="a"}', values: 0x10 -30x20}
    alert_rule_test:
      - alertname: TombolaClockSkew
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: tombola, instance: a}
            exp_annotations:
              summary: The clock is over 2 s from the median of its peers'.
  - name: TombolaManyIterations
    interval: 1m
    input_series:
      - {series: 'tombola_extra_iterations_total{job="tombola", instance="a"}', values: 0+20x30}
      - {series: 'tombola_decisions_total{job="tombola", instance="a"}', values: 0+20x30}
    alert_rule_test:
      - alertname: TombolaManyIterations
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: tombola, instance: a}
            exp_annotations:
              summary: Many heights need more than one iteration.
  - name: TombolaMessagesDropped
    interval: 1m
    input_series:
      - {series: 'tombola_p2p_dropped_total{job="tombola", instance="a", queue="inbound"}', values: 0+600x30}
    alert_rule_test:
      - alertname: TombolaMessagesDropped
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, job: tombola, instance: a}
            exp_annotations:
              summary: Full queues keep losing messages.
  - name: a busy validator
    interval: 1m
    input_series:
      - {series: 'up{job="tombola", instance="a"}', values: 1x30}
      - {series: 'tombola_ready{job="tombola", instance="a"}', values: 1x30}
      - {series: 'tombola_voting{job="tombola", instance="a"}', values: 1x30}
      - {series: 'tombola_resting{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_height{job="tombola", instance="a"}', values: 0+60x30}
      - {series: 'tombola_validator_absent{job="tombola", instance="a", name="v", key="k"}', values: 0x30}
      - {series: 'tombola_absent_stake{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_stake{job="tombola", instance="a"}', values: 4x30}
      - {series: 'tombola_equivocations_total{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_late_tickets_total{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_clock_skew_seconds{job="tombola", instance="a"}', values: 0.1x30}
      - {series: 'tombola_extra_iterations_total{job="tombola", instance="a"}', values: 0+2x30}
      - {series: 'tombola_decisions_total{job="tombola", instance="a"}', values: 0+60x30}
      - {series: 'tombola_p2p_dropped_total{job="tombola", instance="a", queue="inbound"}', values: 0+1x30}
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[30m])", eval_time: 30m, exp_samples: []}
  - name: a resting observer
    interval: 1m
    input_series:
      - {series: 'up{job="tombola", instance="a"}', values: 1x30}
      - {series: 'tombola_ready{job="tombola", instance="a"}', values: 1x30}
      - {series: 'tombola_voting{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_resting{job="tombola", instance="a"}', values: 1x30}
      - {series: 'tombola_height{job="tombola", instance="a"}', values: 7x30}
      - {series: 'tombola_validator_absent{job="tombola", instance="a", name="v", key="k"}', values: 0x30}
      - {series: 'tombola_absent_stake{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_stake{job="tombola", instance="a"}', values: 4x30}
      - {series: 'tombola_equivocations_total{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_late_tickets_total{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_clock_skew_seconds{job="tombola", instance="a"}', values: 0.1x30}
      - {series: 'tombola_extra_iterations_total{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_decisions_total{job="tombola", instance="a"}', values: 7x30}
      - {series: 'tombola_p2p_dropped_total{job="tombola", instance="a", queue="inbound"}', values: 0+1x30}
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[30m])", eval_time: 30m, exp_samples: []}
  - name: an isolated peer of a resting chain
    interval: 1m
    input_series:
      - {series: 'tombola_height{job="tombola", instance="a"}', values: 7x30}
      - {series: 'tombola_ready{job="tombola", instance="a"}', values: 0x30}
      - {series: 'tombola_resting{job="tombola", instance="a"}', values: 1x30}
    alert_rule_test:
      - {alertname: TombolaChainStalled, eval_time: 30m, exp_alerts: []}
