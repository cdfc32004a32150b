# For `promtool test rules`.
rule_files: [../../monitoring/alerts.yaml]
evaluation_interval: 15s
tests:
  - name: a link that stays down alerts, and one that blinks does not
    interval: 15s
    input_series:
      - {series: 'densecast_alarms{kind="link_down"}', values: 0 1 0 2 2 2}
    alert_rule_test:
      - {eval_time: 30s, alertname: DensecastLinkDown, exp_alerts: []}
      - eval_time: 75s
        alertname: DensecastLinkDown
        exp_alerts:
          - exp_labels: {kind: link_down, severity: critical}
            exp_annotations: {summary: "Links that are down: 2."}
  - name: a takeover is no alert, and two standbys are one
    interval: 15s
    input_series:
      - {series: 'densecast_role{job="densecast", instance="a", role="leader"}', values: 1 0 0 0 0}
      - {series: 'densecast_role{job="densecast", instance="b", role="leader"}', values: 0 1 1 0 0}
    alert_rule_test:
      - {eval_time: 30s, alertname: DensecastNoLeader, exp_alerts: []}
      - eval_time: 60s
        alertname: DensecastNoLeader
        exp_alerts:
          - exp_labels: {job: densecast, severity: critical}
            exp_annotations: {summary: "No controller leads, so joins, leaves and repairs wait."}
