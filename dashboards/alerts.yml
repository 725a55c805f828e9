# Each alert has a section in docs/runbook.md. The scrape job must have `walgraph` in its name.
groups:
  - name: walgraph
    rules:
      - alert: WalgraphDown
        expr: up{job=~".*walgraph.*"} == 0 or absent(up{job=~".*walgraph.*"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "walgraph does not answer, and the source keeps its WAL meanwhile"
          runbook: docs/runbook.md#walgraphdown

      - alert: WalgraphServerDown
        expr: walgraph_server_down == 1
        for: 15s
        labels: {severity: warning}
        annotations:
          summary: "walgraph cannot connect to the {{ $labels.server }}"
          runbook: docs/runbook.md#walgraphserverdown

      - alert: WalgraphLagging
        expr: walgraph_in_sync_lag_seconds > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The graph is {{ $value | humanizeDuration }} behind the source"
          runbook: docs/runbook.md#walgraphlagging

      - alert: WalgraphLongRead
        expr: walgraph_lag_seconds > 1800 and walgraph_in_sync_lag_seconds <= 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Some table has been unread for {{ $value | humanizeDuration }}, while the others are current"
          runbook: docs/runbook.md#walgraphlongread

      - alert: WalgraphRetainsLog
        expr: walgraph_slot_retained_bytes > 10 * 1024 ^ 3
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The source keeps {{ $value | humanize1024 }}B of WAL for walgraph's slot"
          runbook: docs/runbook.md#walgraphretainslog

      - alert: WalgraphSlotNearLimit
        expr: walgraph_slot_safe_bytes < walgraph_slot_retained_bytes / 3
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The slot is invalidated after {{ $value | humanize1024 }}B more of WAL"
          runbook: docs/runbook.md#walgraphslotnearlimit

      - alert: WalgraphHistoryLost
        expr: walgraph_slot_lost == 1 or time() - walgraph_last_gap_timestamp_seconds < 900
        labels: {severity: warning}
        annotations:
          summary: "The slot is lost or the WAL has a gap, so every table is read again"
          runbook: docs/runbook.md#walgraphhistorylost

      - alert: WalgraphTablesOutOfSync
        expr: sum without (state) (walgraph_tables{state=~"held|incomplete"}) > 0
        for: 15s
        labels: {severity: warning}
        annotations:
          summary: "Tables that stay out of sync until someone acts: {{ $value }}"
          runbook: docs/runbook.md#walgraphtablesoutofsync

      - alert: WalgraphKafkaPartitionBehind
        expr: walgraph_kafka_lag_records > 1000000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The graph lacks {{ $value | humanize }} records of partition {{ $labels.partition }} of {{ $labels.topic }}"
          runbook: docs/runbook.md#walgraphkafkapartitionbehind

      - alert: WalgraphKafkaRecordsLost
        expr: walgraph_kafka_records_lost == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "The topic no longer has records that the graph needs, so the sinks have stopped"
          runbook: docs/runbook.md#walgraphkafkarecordslost

      - alert: WalgraphKafkaDeadLetters
        expr: increase(walgraph_kafka_dead_letters_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records could not be applied, and went to the topic of dead letters"
          runbook: docs/runbook.md#walgraphkafkadeadletters
