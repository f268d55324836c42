# Alert rules for Prometheus. They expect the controllers to be scraped as the job "pwe3".
# Test a change with: promtool test rules monitoring/alerts.test.yml
#
# Services are counted rather than named, so that a cut is one alert however many it takes down.
# Each rule leaves the instance out, so that an alert goes on when a standby takes over.
groups:
  - name: pwe3
    rules:
      - alert: Pwe3ControllerDown
        expr: up{job="pwe3"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The controller at {{ $labels.instance }} does not answer

      - alert: Pwe3NoLeader
        expr: max by (job) (pwe3_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller leads, so nothing is repaired. Run pwe3 cluster

      - alert: Pwe3ClusterNotWell
        expr: max by (job) (pwe3_cluster_warnings) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The controllers have warnings. Run pwe3 cluster

      - alert: Pwe3ServicesDown
        expr: max by (job) (pwe3_services{state="down"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Services that are down: {{ $value }}. Run pwe3 status"

      - alert: Pwe3ServicesNotWell
        expr: max by (job, state) (pwe3_services{state=~"degraded|pending"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Services that are {{ $labels.state }}: {{ $value }}. Run pwe3 status"

      - alert: Pwe3SwitchDisconnected
        expr: max by (job, switch) (pwe3_switch_connected) == 0 unless on (job, switch) pwe3_switch_drained == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Switch {{ $labels.switch }} has no control channel

      - alert: Pwe3SwitchMismatch
        expr: max by (job, switch) (pwe3_switch_mismatches) > 0 unless on (job, switch) pwe3_switch_drained == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Switch {{ $labels.switch }} differs from the network file

      - alert: Pwe3LinkDown
        expr: min by (job, link) (pwe3_link_up) == 0 unless on (job, link) pwe3_link_drained == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Link {{ $labels.link }} is down

      - alert: Pwe3LinkNearlyFull
        expr: >
          max by (job, link) (rate(pwe3_link_bytes_total[5m]))
          / max by (job, link) (pwe3_link_capacity_bytes_per_second) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Link {{ $labels.link }} is at {{ $value | humanizePercentage }} of its capacity

      - alert: Pwe3RulesRefused
        expr: sum by (job) (increase(pwe3_refused_rules_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A switch has refused rules, and its table may be full

      - alert: Pwe3InternalErrors
        expr: sum by (job) (increase(pwe3_internal_errors_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: The controller has met a bug, and its log has the traceback

      - alert: Pwe3StoreFailing
        expr: max by (job) (pwe3_store_failing) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store cannot be written, so changes are refused

      - alert: Pwe3WebhookFailing
        expr: max by (job) (pwe3_webhook_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The webhook's receiver takes no notices
