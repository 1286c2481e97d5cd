# Prometheus's rules for the metrics of `penstock run --metrics`, scraped as the job "penstock".

groups:
  - name: penstock
    rules:
      - alert: PenstockDown
        # A standby has no metrics to give, so it is enough that one process answers.
        expr: absent(up{job="penstock"} == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No process is running the pipelines.

      - alert: PenstockLoss
        expr: max by (scheduler, microbatch) (penstock_microbatch_unacknowledged_loss) == 1
        labels:
          severity: critical
        annotations:
          summary: "The table of {{ $labels.microbatch }} may differ from its source. See `penstock status`."

      - alert: PenstockNotLoading
        expr: max by (scheduler, microbatch) (penstock_microbatch_state{state=~"dead|failing|stuck"}) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.microbatch }} is not loading. See `penstock status`."

      - alert: PenstockRejects
        expr: sum by (scheduler, microbatch) (increase(penstock_microbatch_rejects_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.microbatch }} has rejected records. See `penstock rejects`."

      - alert: PenstockFallingBehind
        expr: >-
          sum by (scheduler, microbatch) (min_over_time(penstock_microbatch_lag[5m]))
          > sum by (scheduler, microbatch) (max_over_time(penstock_microbatch_lag[5m] offset 10m))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The lag of {{ $labels.microbatch }} keeps growing."
