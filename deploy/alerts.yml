# Prometheus alert rules. They expect the peers to be scraped as the job "tombola".
groups:
  - name: tombola
    rules:
      - alert: TombolaPeerDown
        expr: up{job="tombola"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot reach the peer.
      - alert: TombolaNotReady
        expr: tombola_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The peer is not ready. GET /ready gives the reason.
      # A resting chain makes no blocks, and is well.
      - alert: TombolaChainStalled
        expr: changes(tombola_height[2m]) == 0 and tombola_ready == 0 and tombola_resting == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A block or a decision is overdue, and none has come for minutes.
      - alert: TombolaStoppedVoting
        expr: tombola_voting == 0 and max_over_time(tombola_voting[1d]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The peer voted within the last day, and no longer does. GET /status gives the reason.
      - alert: TombolaValidatorAbsent
        expr: max by (job, name, key) (tombola_validator_absent) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A validator has stopped signing.
      - alert: TombolaQuorumAtRisk
        expr: tombola_absent_stake / tombola_stake >= 0.25
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A quarter of the stake is absent, and a third would halt a chain.
      - alert: TombolaEquivocation
        expr: increase(tombola_equivocations_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A validator signed two blocks. GET /evidence names it.
      - alert: TombolaLateTickets
        expr: increase(tombola_late_tickets_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Tickets missed their synchronous round, so the step may be too short to be safe.
      - alert: TombolaClockSkew
        expr: abs(tombola_clock_skew_seconds) > 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The clock is over 2 s from the median of its peers'.
      - alert: TombolaManyIterations
        expr: increase(tombola_extra_iterations_total[10m]) > 10 and increase(tombola_extra_iterations_total[10m]) > increase(tombola_decisions_total[10m]) / 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Many heights need more than one iteration.
      - alert: TombolaMessagesDropped
        expr: sum without (queue) (rate(tombola_p2p_dropped_total[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Full queues keep losing messages.
