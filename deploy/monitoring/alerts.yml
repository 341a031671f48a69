# For the job and the `site` label of prometheus.yml. docs/operations.md says what to do about each alarm.
groups:
  - name: classcharge
    rules:
      - alert: ClasschargeDown
        expr: max by (site) (up{job="classcharge"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No node controls {{ $labels.site }}. Its cars go to the fallback current as their grants end."

      - alert: ClasschargeNodeDown
        expr: up{job="classcharge"} == 0 and on (site) max by (site) (up{job="classcharge"}) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.instance }} of {{ $labels.site }} does not answer."

      - alert: ClasschargeControlStalled
        expr: min by (site) (classcharge_control_age_seconds) > 10
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The control loop of {{ $labels.site }} has stopped."

      - alert: ClasschargeCircuitOverloaded
        expr: >-
          max by (site, circuit) (classcharge_circuit_load_amperes)
          > 1.02 * max by (site, circuit) (classcharge_circuit_limit_amperes)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Circuit {{ or $labels.circuit "grid" }} of {{ $labels.site }} carries more than its limit.'

      - alert: ClasschargeCriticalAlarm
        expr: max by (site, kind) (classcharge_alarms_by_kind{severity="critical"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.kind }}. A breaker or a session is at risk; see the console."

      - alert: ClasschargeLastingAlarm
        expr: max by (site, kind) (classcharge_alarms_by_kind{severity="warning"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.kind }} for 15 minutes; see the console."

      - alert: ClasschargeManyChargersOffline
        expr: max by (site) (classcharge_chargers_connected) < 0.5 * max by (site) (classcharge_chargers)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "More than half the chargers of {{ $labels.site }} are offline. Look at their network and supply."

      - alert: ClasschargeWrongTokens
        expr: max by (site) (increase(classcharge_wrong_tokens_total[10m])) > 50
        labels: { severity: warning }
        annotations:
          summary: "Someone keeps trying wrong tokens on the console or API of {{ $labels.site }}."
