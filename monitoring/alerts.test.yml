# Each alert is silent at the first time, and fires once at the second.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: another job's target is not ours
    interval: 1m
    input_series:
      - {series: 'up{job="pwe3", instance="a:8080"}', values: 1 1 0x20}
      - {series: 'up{job="other", instance="b:9100"}', values: 0x22}
    alert_rule_test:
      - {alertname: Pwe3ControllerDown, eval_time: 2m}
      - alertname: Pwe3ControllerDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: pwe3, instance: "a:8080"}
            exp_annotations: {summary: "The controller at a:8080 does not answer"}

  - name: a standby needs no alert while another leads
    interval: 1m
    input_series:
      - {series: 'pwe3_leader{job="pwe3", instance="a"}', values: 1x4 0x5}
      - {series: 'pwe3_leader{job="pwe3", instance="b"}', values: 0x10}
    alert_rule_test:
      - {alertname: Pwe3NoLeader, eval_time: 4m}
      - alertname: Pwe3NoLeader
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: pwe3}
            exp_annotations: {summary: "No controller leads, so nothing is repaired. Run pwe3 cluster"}

  - name: files may differ while they are being copied
    interval: 1m
    input_series:
      - {series: 'pwe3_cluster_warnings{job="pwe3", instance="a"}', values: 1x20}
    alert_rule_test:
      - {alertname: Pwe3ClusterNotWell, eval_time: 9m}
      - alertname: Pwe3ClusterNotWell
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: pwe3}
            exp_annotations: {summary: "The controllers have warnings. Run pwe3 cluster"}

  - name: a cut is one alert, and it lasts through a takeover
    interval: 1m
    input_series:
      - {series: 'pwe3_services{job="pwe3", instance="a", state="down"}', values: 0 3 0 1000x3 stale}
      - {series: 'pwe3_services{job="pwe3", instance="b", state="down"}', values: _x7 1000x5}
    alert_rule_test:
      - {alertname: Pwe3ServicesDown, eval_time: 3m}
      - alertname: Pwe3ServicesDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: pwe3}
            exp_annotations: {summary: "Services that are down: 1000. Run pwe3 status"}

  - name: a service that is switched off is well
    interval: 1m
    input_series:
      - {series: 'pwe3_services{job="pwe3", state="degraded"}', values: 2x20}
      - {series: 'pwe3_services{job="pwe3", state="disabled"}', values: 5x20}
    alert_rule_test:
      - {alertname: Pwe3ServicesNotWell, eval_time: 9m}
      - alertname: Pwe3ServicesNotWell
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: pwe3, state: degraded}
            exp_annotations: {summary: "Services that are degraded: 2. Run pwe3 status"}

  - name: a drained switch may be away
    interval: 1m
    input_series:
      - {series: 'pwe3_switch_connected{job="pwe3", switch="pe1"}', values: 1 1 0x9}
      - {series: 'pwe3_switch_drained{job="pwe3", switch="pe1"}', values: 0x11}
      - {series: 'pwe3_switch_connected{job="pwe3", switch="lsr"}', values: 0x11}
      - {series: 'pwe3_switch_drained{job="pwe3", switch="lsr"}', values: 1x11}
    alert_rule_test:
      - {alertname: Pwe3SwitchDisconnected, eval_time: 2m}
      - alertname: Pwe3SwitchDisconnected
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: pwe3, switch: pe1}
            exp_annotations: {summary: "Switch pe1 has no control channel"}

  - name: only the switch that differs is named
    interval: 1m
    input_series:
      - {series: 'pwe3_switch_mismatches{job="pwe3", switch="pe1"}', values: 1x20}
      - {series: 'pwe3_switch_mismatches{job="pwe3", switch="pe2"}', values: 0x20}
      - {series: 'pwe3_switch_mismatches{job="pwe3", switch="lsr"}', values: 1x20}
      - {series: 'pwe3_switch_drained{job="pwe3", switch="lsr"}', values: 1x20}
    alert_rule_test:
      - {alertname: Pwe3SwitchMismatch, eval_time: 9m}
      - alertname: Pwe3SwitchMismatch
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: pwe3, switch: pe1}
            exp_annotations: {summary: "Switch pe1 differs from the network file"}

  - name: a drained link may be down
    interval: 1m
    input_series:
      - {series: 'pwe3_link_up{job="pwe3", link="west"}', values: 1 1 0x9}
      - {series: 'pwe3_link_drained{job="pwe3", link="west"}', values: 0x11}
      - {series: 'pwe3_link_up{job="pwe3", link="east"}', values: 0x11}
      - {series: 'pwe3_link_drained{job="pwe3", link="east"}', values: 1x11}
    alert_rule_test:
      - {alertname: Pwe3LinkDown, eval_time: 2m}
      - alertname: Pwe3LinkDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, job: pwe3, link: west}
            exp_annotations: {summary: "Link west is down"}

  - name: the two directions of a link do not add up
    interval: 1m
    input_series:
      - {series: 'pwe3_link_bytes_total{job="pwe3", link="west", from="pe1"}', values: 0+57000x30}
      - {series: 'pwe3_link_bytes_total{job="pwe3", link="east", from="pe1"}', values: 0+30000x30}
      - {series: 'pwe3_link_bytes_total{job="pwe3", link="east", from="pe2"}', values: 0+30000x30}
      - {series: 'pwe3_link_capacity_bytes_per_second{job="pwe3", link="west"}', values: 1000x30}
      - {series: 'pwe3_link_capacity_bytes_per_second{job="pwe3", link="east"}', values: 1000x30}
    alert_rule_test:
      - {alertname: Pwe3LinkNearlyFull, eval_time: 9m}
      - alertname: Pwe3LinkNearlyFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: pwe3, link: west}
            exp_annotations: {summary: "Link west is at 95% of its capacity"}

  - name: old refusals are no news
    interval: 1m
    input_series:
      - {series: 'pwe3_refused_rules_total{job="pwe3"}', values: 4x5 9x5}
    alert_rule_test:
      - {alertname: Pwe3RulesRefused, eval_time: 5m}
      - alertname: Pwe3RulesRefused
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: pwe3}
            exp_annotations: {summary: "A switch has refused rules, and its table may be full"}

  - name: a bug is told at once
    interval: 1m
    input_series:
      - {series: 'pwe3_internal_errors_total{job="pwe3"}', values: 0x5 1x5}
    alert_rule_test:
      - {alertname: Pwe3InternalErrors, eval_time: 5m}
      - alertname: Pwe3InternalErrors
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: pwe3}
            exp_annotations: {summary: "The controller has met a bug, and its log has the traceback"}

  - name: one failed write is not enough
    interval: 1m
    input_series:
      - {series: 'pwe3_store_failing{job="pwe3"}', values: 0 1 0 1x5}
    alert_rule_test:
      - {alertname: Pwe3StoreFailing, eval_time: 2m}
      - alertname: Pwe3StoreFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: pwe3}
            exp_annotations: {summary: "The store cannot be written, so changes are refused"}

  - name: a receiver has time to restart
    interval: 1m
    input_series:
      - {series: 'pwe3_webhook_failing{job="pwe3"}', values: 1x10}
    alert_rule_test:
      - {alertname: Pwe3WebhookFailing, eval_time: 4m}
      - alertname: Pwe3WebhookFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: pwe3}
            exp_annotations: {summary: "The webhook's receiver takes no notices"}
