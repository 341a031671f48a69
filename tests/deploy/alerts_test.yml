# For `promtool test rules`: two nodes of one site, on which each thing goes wrong once, and a site that is well.
rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="classcharge", site="hub", instance="a"}', values: 1x30 0x10 }
      - { series: 'up{job="classcharge", site="hub", instance="b"}', values: 1x10 0x30 }
      - { series: 'classcharge_control_age_seconds{site="hub", instance="a"}', values: 0.5x10 11+60x30 }
      - { series: 'classcharge_circuit_limit_amperes{site="hub", instance="a", circuit="row"}', values: 63x40 }
      - { series: 'classcharge_circuit_limit_amperes{site="hub", instance="b", circuit="row"}', values: 63x40 }
      - series: 'classcharge_circuit_load_amperes{site="hub", instance="a", circuit="row", phase="L2"}'
        values: 63x10 70x30
      - series: 'classcharge_alarms_by_kind{site="hub", instance="a", kind="store_down", severity="critical"}'
        values: _x10 1x30
      - series: 'classcharge_alarms_by_kind{site="hub", instance="a", kind="broker_down", severity="warning"}'
        values: 1x40
      - { series: 'classcharge_chargers{site="hub", instance="a"}', values: 200x40 }
      - { series: 'classcharge_chargers_connected{site="hub", instance="a"}', values: 190x10 90x30 }
      - { series: 'classcharge_wrong_tokens_total{site="hub", instance="a"}', values: 0+1x10 20+10x30 }
      - { series: 'up{job="classcharge", site="well", instance="c"}', values: 1x40 }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 9m
        exp_samples: []
      - expr: count by (alertname, site) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="ClasschargeNodeDown", site="hub"}', value: 1 }
          - { labels: '{alertname="ClasschargeControlStalled", site="hub"}', value: 1 }
          - { labels: '{alertname="ClasschargeCircuitOverloaded", site="hub"}', value: 1 }
          - { labels: '{alertname="ClasschargeCriticalAlarm", site="hub"}', value: 1 }
          - { labels: '{alertname="ClasschargeLastingAlarm", site="hub"}', value: 1 }
          - { labels: '{alertname="ClasschargeManyChargersOffline", site="hub"}', value: 1 }
          - { labels: '{alertname="ClasschargeWrongTokens", site="hub"}', value: 1 }
      - expr: count by (alertname, site) (ALERTS{alertstate="firing", alertname=~".*Down"})
        eval_time: 35m
        exp_samples:
          - { labels: '{alertname="ClasschargeDown", site="hub"}', value: 1 }
