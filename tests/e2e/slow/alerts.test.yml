# For `promtool test rules`. The pipeline "good" has a lag that comes and goes, and raises nothing.

rule_files:
  - ../../../deploy/alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: up{job="penstock", instance="running"}
        values: 1x30 0x10
      - series: up{job="penstock", instance="standby"}
        values: 0x40
      - series: penstock_microbatch_unacknowledged_loss{scheduler="s", microbatch="good"}
        values: 0x30
      - series: penstock_microbatch_unacknowledged_loss{scheduler="s", microbatch="bad"}
        values: 0x10 1x20
      - series: penstock_microbatch_state{scheduler="s", microbatch="good", state="running"}
        values: 1x30
      - series: penstock_microbatch_state{scheduler="s", microbatch="bad", state="failing"}
        values: _x10 1x20
      - series: penstock_microbatch_rejects_total{scheduler="s", microbatch="good"}
        values: 7x30
      - series: penstock_microbatch_rejects_total{scheduler="s", microbatch="bad"}
        values: 0x20 3x10
      - series: penstock_microbatch_lag{scheduler="s", microbatch="good"}
        values: 0 9 0 9 0 9 0 9 0 9 0 9 0 90 0 90 0 90 0 90 0 900 0 900 0 900 0 900 0 900 0
      - series: penstock_microbatch_lag{scheduler="s", microbatch="bad"}
        values: 0+100x30
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 9m
        exp_samples: []
      - expr: count by (alertname, microbatch) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="PenstockLoss", microbatch="bad"}', value: 1 }
          - { labels: '{alertname="PenstockNotLoading", microbatch="bad"}', value: 1 }
          - { labels: '{alertname="PenstockRejects", microbatch="bad"}', value: 1 }
          - { labels: '{alertname="PenstockFallingBehind", microbatch="bad"}', value: 1 }
      - expr: count(ALERTS{alertstate="firing", alertname="PenstockDown"})
        eval_time: 35m
        exp_samples:
          - { labels: "{}", value: 1 }
