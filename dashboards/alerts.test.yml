# promtool test rules dashboards/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s
tests:
  - name: a dead daemon, but not a quick restart or another job
    interval: 15s
    input_series:
      - {series: 'up{job="walgraph"}', values: 1 0 0 1 0+0x10}
      - {series: 'up{job="other"}', values: 0+0x15}
    alert_rule_test:
      - {eval_time: 1m, alertname: WalgraphDown, exp_alerts: []}
      - eval_time: 2m
        alertname: WalgraphDown
        exp_alerts:
          - exp_labels: {job: walgraph, severity: critical}
            exp_annotations:
              summary: "walgraph does not answer, and the source keeps its WAL meanwhile"
              runbook: docs/runbook.md#walgraphdown

  - name: a daemon whose pod is gone
    interval: 15s
    input_series:
      - {series: 'up{job="data/walgraph"}', values: 1 1 stale}
    alert_rule_test:
      - {eval_time: 1m, alertname: WalgraphDown, exp_alerts: []}
      - eval_time: 2m
        alertname: WalgraphDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "walgraph does not answer, and the source keeps its WAL meanwhile"
              runbook: docs/runbook.md#walgraphdown

  - name: a server that stays out of reach
    interval: 15s
    input_series:
      - {series: 'walgraph_server_down{server="graph"}', values: 0 1 0 1 1 0}
      - {series: 'walgraph_server_down{server="source"}', values: 0+0x5}
    alert_rule_test:
      - {eval_time: 15s, alertname: WalgraphServerDown, exp_alerts: []}
      - eval_time: 1m
        alertname: WalgraphServerDown
        exp_alerts:
          - exp_labels: {server: graph, severity: warning}
            exp_annotations:
              summary: "walgraph cannot connect to the graph"
              runbook: docs/runbook.md#walgraphserverdown
      - {eval_time: 75s, alertname: WalgraphServerDown, exp_alerts: []}

  - name: a lag that lasts, but not a burst or a standby
    interval: 15s
    input_series:
      - {series: 'walgraph_in_sync_lag_seconds{instance="stuck"}', values: 0+15x20}
      - {series: 'walgraph_in_sync_lag_seconds{instance="burst"}', values: 0+0x12 90 120 30 0}
      - {series: 'walgraph_in_sync_lag_seconds{instance="standby"}', values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN}
    alert_rule_test:
      - {eval_time: 3m, alertname: WalgraphLagging, exp_alerts: []}
      - eval_time: 210s
        alertname: WalgraphLagging
        exp_alerts:
          - exp_labels: {instance: stuck, severity: warning}
            exp_annotations:
              summary: "The graph is 3m 30s behind the source"
              runbook: docs/runbook.md#walgraphlagging

  - name: a long read, but not a stall
    interval: 15s
    input_series:
      - {series: 'walgraph_lag_seconds{instance="reading"}', values: 1815+15x12}
      - {series: 'walgraph_in_sync_lag_seconds{instance="reading"}', values: 0+0x12}
      - {series: 'walgraph_lag_seconds{instance="stuck"}', values: 1815+15x12}
      - {series: 'walgraph_in_sync_lag_seconds{instance="stuck"}', values: 1815+15x12}
    alert_rule_test:
      - eval_time: 2m
        alertname: WalgraphLongRead
        exp_alerts:
          - exp_labels: {instance: reading, severity: warning}
            exp_annotations:
              summary: "Some table has been unread for 32m 15s, while the others are current"
              runbook: docs/runbook.md#walgraphlongread

  - name: much retained WAL
    interval: 15s
    input_series:
      - {series: 'walgraph_slot_retained_bytes', values: 1073741824+0x3 12884901888+0x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: WalgraphRetainsLog, exp_alerts: []}
      - eval_time: 6m
        alertname: WalgraphRetainsLog
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "The source keeps 12GiB of WAL for walgraph's slot"
              runbook: docs/runbook.md#walgraphretainslog

  - name: a slot near its limit, but not one without a limit
    interval: 15s
    input_series:
      - {series: 'walgraph_slot_retained_bytes{instance="limited"}', values: 2097152+0x3 7340032+0x10}
      - {series: 'walgraph_slot_safe_bytes{instance="limited"}', values: 6291456+0x3 1048576+0x10}
      - {series: 'walgraph_slot_retained_bytes{instance="unlimited"}', values: 7340032+0x10}
      - {series: 'walgraph_slot_safe_bytes{instance="unlimited"}', values: Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf}
    alert_rule_test:
      - {eval_time: 90s, alertname: WalgraphSlotNearLimit, exp_alerts: []}
      - eval_time: 2m
        alertname: WalgraphSlotNearLimit
        exp_alerts:
          - exp_labels: {instance: limited, severity: warning}
            exp_annotations:
              summary: "The slot is invalidated after 1MiB more of WAL"
              runbook: docs/runbook.md#walgraphslotnearlimit

  - name: a lost slot, until a quarter of an hour after the gap was found
    interval: 15s
    input_series:
      - {series: 'walgraph_slot_lost', values: 0+0x79 1+0x7 0+0x80}
      - {series: 'walgraph_last_gap_timestamp_seconds', values: 0+0x87 1320+0x80}
    alert_rule_test:
      - {eval_time: 19m, alertname: WalgraphHistoryLost, exp_alerts: []}
      - eval_time: 20m
        alertname: WalgraphHistoryLost
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The slot is lost or the WAL has a gap, so every table is read again"
              runbook: docs/runbook.md#walgraphhistorylost
      - eval_time: 36m
        alertname: WalgraphHistoryLost
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The slot is lost or the WAL has a gap, so every table is read again"
              runbook: docs/runbook.md#walgraphhistorylost
      - {eval_time: 38m, alertname: WalgraphHistoryLost, exp_alerts: []}

  - name: held and incomplete tables, but not those that are being read
    interval: 15s
    input_series:
      - {series: 'walgraph_tables{state="unread"}', values: 5+0x10}
      - {series: 'walgraph_tables{state="held"}', values: 0 0 0 1 1 0}
      - {series: 'walgraph_tables{state="incomplete"}', values: 0 0 0 0 2 0}
    alert_rule_test:
      - {eval_time: 45s, alertname: WalgraphTablesOutOfSync, exp_alerts: []}
      - eval_time: 1m
        alertname: WalgraphTablesOutOfSync
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Tables that stay out of sync until someone acts: 3"
              runbook: docs/runbook.md#walgraphtablesoutofsync
      - {eval_time: 75s, alertname: WalgraphTablesOutOfSync, exp_alerts: []}

  - name: a partition that stays far behind
    interval: 1m
    input_series:
      - {series: 'walgraph_kafka_lag_records{topic="app", partition="0"}', values: 2000000+0x15}
      - {series: 'walgraph_kafka_lag_records{topic="app", partition="1"}', values: 2000000-200000x10}
    alert_rule_test:
      - {eval_time: 9m, alertname: WalgraphKafkaPartitionBehind, exp_alerts: []}
      - eval_time: 10m
        alertname: WalgraphKafkaPartitionBehind
        exp_alerts:
          - exp_labels: {topic: app, partition: "0", severity: warning}
            exp_annotations:
              summary: "The graph lacks 2M records of partition 0 of app"
              runbook: docs/runbook.md#walgraphkafkapartitionbehind

  - name: lost records, until the tables are read again
    interval: 15s
    input_series:
      - {series: walgraph_kafka_records_lost, values: 0 1 1 0}
    alert_rule_test:
      - eval_time: 30s
        alertname: WalgraphKafkaRecordsLost
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "The topic no longer has records that the graph needs, so the sinks have stopped"
              runbook: docs/runbook.md#walgraphkafkarecordslost
      - {eval_time: 45s, alertname: WalgraphKafkaRecordsLost, exp_alerts: []}

  - name: a dead letter, for a quarter of an hour
    interval: 1m
    input_series:
      - {series: walgraph_kafka_dead_letters_total, values: 0 0 1+0x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: WalgraphKafkaDeadLetters, exp_alerts: []}
      - eval_time: 2m
        alertname: WalgraphKafkaDeadLetters
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Records could not be applied, and went to the topic of dead letters"
              runbook: docs/runbook.md#walgraphkafkadeadletters
      - {eval_time: 18m, alertname: WalgraphKafkaDeadLetters, exp_alerts: []}
