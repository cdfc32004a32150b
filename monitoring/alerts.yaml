# Prometheus alert rules for densecast. docs/monitoring.md says how to load them.
# The metrics count alarms by kind. `densecast status` names each one's subject.
groups:
  - name: densecast
    rules:
      - alert: DensecastDown
        expr: up{job="densecast"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: DensecastNoLeader
        expr: sum by (job) (densecast_role{role="leader"}) == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: No controller leads, so joins, leaves and repairs wait.
      - alert: DensecastStandbySeesNoLeader
        expr: densecast_alarms{kind="no_leader"} > 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "A standby sees no controller run the switches."
      - alert: DensecastNotServing
        expr: densecast_alarms{kind="not_serving"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The controller does not serve its switches."
      - alert: DensecastNoSwitch
        expr: densecast_alarms{kind="no_switch"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No switch is connected."
      - alert: DensecastStoreFailing
        expr: densecast_alarms{kind="store_failing"} > 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "The state cannot be written."
      - alert: DensecastSwitchAway
        expr: densecast_alarms{kind="switch_away"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Switches that are not connected: {{ $value }}."
      - alert: DensecastSwitchContested
        expr: densecast_alarms{kind="switch_contested"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Switches that another controller runs: {{ $value }}."
      - alert: DensecastSwitchUnusable
        expr: densecast_alarms{kind="switch_unusable"} > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Switches that cannot be used: {{ $value }}."
      - alert: DensecastLinkDown
        expr: densecast_alarms{kind="link_down"} > 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "Links that are down: {{ $value }}."
      - alert: DensecastSourceSilent
        expr: densecast_alarms{kind="source_silent"} > 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "Sources that are silent while viewers wait: {{ $value }}."
      - alert: DensecastViewersInterrupted
        expr: densecast_alarms{kind="viewers_interrupted"} > 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "Channels whose admitted viewers have no stream: {{ $value }}."
      - alert: DensecastReloadFailed
        expr: densecast_alarms{kind="reload_failed"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The last reload failed, so the old settings stay."
      - alert: DensecastStandbyDiffers
        expr: densecast_alarms{kind="standby_differs"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A standby's configuration or version differs from the leader's."
      - alert: DensecastStandbyLacksSwitch
        expr: densecast_alarms{kind="standby_lacks_switch"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Switches that are not connected to a standby: {{ $value }}."
      - alert: DensecastSourceOverRate
        expr: densecast_alarms{kind="source_over_rate"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Sources that exceed their declared rate: {{ $value }}."
      - alert: DensecastOtherTrafficDropped
        expr: densecast_alarms{kind="other_traffic_dropped"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Meters that keep dropping traffic that was there first: {{ $value }}."
      - alert: DensecastChannelUnprotected
        expr: densecast_alarms{kind="channel_unprotected"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Protected channels that would not outlive every link's failure: {{ $value }}."
      - alert: DensecastMemberUnplaced
        expr: densecast_alarms{kind="member_unplaced"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Configured members whose hosts cannot be found: {{ $value }}."
      - alert: DensecastPortUnmatched
        expr: densecast_alarms{kind="port_unmatched"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Switches whose entries in links.ports match no port: {{ $value }}."
      - alert: DensecastSwitchDegraded
        expr: densecast_alarms{kind="switch_degraded"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Switches that lack something that densecast uses: {{ $value }}."
      - alert: DensecastForeignFlows
        expr: densecast_alarms{kind="foreign_flows"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Switches in which other flows can take densecast's traffic: {{ $value }}."
      - alert: DensecastPolicyErrors
        expr: increase(densecast_policy_errors_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The policy has raised an exception, or proposed what cannot be.
      - alert: DensecastDropping
        expr: increase(densecast_dropped_total{reason!="foreign_probe"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Something keeps being dropped for the reason {{ $labels.reason }}."
