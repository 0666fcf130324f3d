rule_files: [../../../deploy/prometheus/alerts.yaml]
evaluation_interval: 5m
tests:
  - name: a backup is overdue until the next one moves its time
    interval: 1m
    input_series:
      - &prod
        series: scylla_manager_cluster_name{cluster="c",name="prod"}
        values: 0x300
      - series: scylla_manager_report_backup_due{cluster="c",type="backup",task="t"}
        values: 600x29 90000x100
    alert_rule_test:
      - { alertname: DrydockBackupOverdue, eval_time: 10m, exp_alerts: [] }
      - alertname: DrydockBackupOverdue
        eval_time: 20m
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: critical, task: t }
            exp_annotations:
              summary: 'prod: backup/t has been overdue for 10m 0s.'
      - { alertname: DrydockBackupOverdue, eval_time: 30m, exp_alerts: [] }
      - { alertname: DrydockNoBackupScheduled, eval_time: 2h, exp_alerts: [] }

  - name: no backup is scheduled
    interval: 1m
    input_series:
      - *prod
    alert_rule_test:
      - { alertname: DrydockNoBackupScheduled, eval_time: 50m, exp_alerts: [] }
      - alertname: DrydockNoBackupScheduled
        eval_time: 70m
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: warning }
            exp_annotations:
              summary: 'prod: no backup is scheduled.'

  - name: a failure stands until the recovery
    interval: 1m
    input_series:
      - *prod
      - series: scylla_manager_report_task_failed{cluster="c",type="repair",task="t"}
        values: 0x9 1x19 0x10
    alert_rule_test:
      - { alertname: DrydockTaskFailed, eval_time: 5m, exp_alerts: [] }
      - alertname: DrydockTaskFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: warning, type: repair, task: t }
            exp_annotations:
              summary: 'prod: repair/t failed with no retry left.'
      - { alertname: DrydockTaskFailed, eval_time: 30m, exp_alerts: [] }

  - name: damage, and changes that stay
    interval: 1m
    input_series:
      - *prod
      - series: scylla_manager_report_damaged_backups{cluster="c"}
        values: 0x9 2x100
      - series: scylla_manager_report_outstanding_changes{cluster="c"}
        values: 0x9 3x100
    alert_rule_test:
      - { alertname: DrydockBackupDamaged, eval_time: 5m, exp_alerts: [] }
      - alertname: DrydockBackupDamaged
        eval_time: 10m
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: critical }
            exp_annotations:
              summary: 'prod: backups found damaged: 2.'
      - { alertname: DrydockChangesOutstanding, eval_time: 60m, exp_alerts: [] }
      - alertname: DrydockChangesOutstanding
        eval_time: 70m
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: warning }
            exp_annotations:
              summary: 'prod: changes not taken back: 3. See sctool status.'

  - name: a deadline comes near, then passes
    interval: 1m
    input_series:
      - *prod
      - series: scylla_manager_repair_seconds_left{cluster="c",keyspace="shop",table="a",tombstone_gc="timeout"}
        values: 3600-60x100
      - series: scylla_manager_repair_gc_grace_seconds{cluster="c",keyspace="shop",table="a",tombstone_gc="timeout"}
        values: 9600x100
      - series: scylla_manager_repair_seconds_left{cluster="c",keyspace="shop",table="b",tombstone_gc="timeout"}
        values: 9000x100
      - series: scylla_manager_repair_gc_grace_seconds{cluster="c",keyspace="shop",table="b",tombstone_gc="timeout"}
        values: 9600x100
    alert_rule_test:
      - { alertname: DrydockRepairDeadlineNear, eval_time: 30m, exp_alerts: [] }
      - alertname: DrydockRepairDeadlineNear
        eval_time: 50m
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: warning }
            exp_annotations:
              summary: 'prod: tables near their repair deadline: 1.'
      - { alertname: DrydockRepairDeadlinePassed, eval_time: 50m, exp_alerts: [] }
      - { alertname: DrydockRepairDeadlineNear, eval_time: 70m, exp_alerts: [] }
      - alertname: DrydockRepairDeadlinePassed
        eval_time: 70m
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: critical }
            exp_annotations:
              summary: 'prod: tables past their repair deadline: 1. Deleted data could return.'

  - name: one alert for a node, whichever probes fail
    interval: 1m
    input_series:
      - *prod
      - series: scylla_manager_healthcheck_rest_status{cluster="c",host="a"}
        values: 1x9 -1x30
      - series: scylla_manager_healthcheck_cql_status{cluster="c",host="a"}
        values: 1x9 -1x30
      - series: scylla_manager_healthcheck_cql_status{cluster="c",host="b"}
        values: 1x40
    alert_rule_test:
      - { alertname: DrydockNodeDown, eval_time: 15m, exp_alerts: [] }
      - alertname: DrydockNodeDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: warning, host: a }
            exp_annotations:
              summary: 'prod: a or its agent does not answer.'

  - name: the server goes, with a webhook stuck before
    interval: 1m
    input_series:
      - *prod
      - series: scylla_manager_server_current_version{version="1"}
        values: 0x59 stale
      - series: scylla_manager_webhook_waiting_seconds{webhook="ops"}
        values: 0+60x59
    alert_rule_test:
      - { alertname: DrydockWebhookStuck, eval_time: 30m, exp_alerts: [] }
      - alertname: DrydockWebhookStuck
        eval_time: 40m
        exp_alerts:
          - exp_labels: { webhook: ops, severity: warning }
            exp_annotations:
              summary: 'The webhook ops has taken no message for 40m 0s.'
      - { alertname: DrydockDown, eval_time: 60m, exp_alerts: [] }
      - alertname: DrydockDown
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 'No Drydock server is answering, so nothing is backed up or repaired.'

  - name: days of suspension, and a table that no repair reaches
    interval: 5m
    input_series:
      - series: scylla_manager_cluster_name{cluster="c",name="prod"}
        values: 0x2400
      - series: scylla_manager_scheduler_suspended{cluster="c"}
        values: 1x2400
      - series: scylla_manager_repair_last_full_start{cluster="c",keyspace="shop",table="a",tombstone_gc="timeout"}
        values: 0x2400
      - series: scylla_manager_repair_gc_grace_seconds{cluster="c",keyspace="shop",table="a",tombstone_gc="timeout"}
        values: 864000x2400
      - series: scylla_manager_repair_last_full_start{cluster="c",keyspace="done",table="a",tombstone_gc="timeout"}
        values: 1x2400
      - series: scylla_manager_repair_gc_grace_seconds{cluster="c",keyspace="done",table="a",tombstone_gc="timeout"}
        values: 864000x2400
      - series: scylla_manager_repair_last_full_start{cluster="c",keyspace="system_traces",table="a",tombstone_gc="timeout"}
        values: 0x2400
      - series: scylla_manager_repair_gc_grace_seconds{cluster="c",keyspace="system_traces",table="a",tombstone_gc="timeout"}
        values: 864000x2400
      - series: scylla_manager_repair_last_full_start{cluster="c",keyspace="safe",table="a",tombstone_gc="repair"}
        values: 0x2400
      - series: scylla_manager_repair_gc_grace_seconds{cluster="c",keyspace="safe",table="a",tombstone_gc="repair"}
        values: 864000x2400
    alert_rule_test:
      - { alertname: DrydockSuspended, eval_time: 23h, exp_alerts: [] }
      - alertname: DrydockSuspended
        eval_time: 25h
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: warning }
            exp_annotations:
              summary: 'prod: tasks have been suspended for a day.'
      - { alertname: DrydockNeverRepaired, eval_time: 7d, exp_alerts: [] }
      - alertname: DrydockNeverRepaired
        eval_time: 8d1h
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: warning }
            exp_annotations:
              summary: 'prod: tables with no full repair on record: 1.'

  - name: drills
    interval: 4m
    input_series:
      - series: scylla_manager_cluster_name{cluster="c",name="prod"}
        values: 0x13000
      - series: scylla_manager_drill_failed{cluster="c"}
        values: 0x10 1x10
      - series: scylla_manager_drill_last_end{cluster="c"}
        values: 0x13000
      - series: scylla_manager_drill_undrilled_tables{cluster="c"}
        values: 2x13000
    alert_rule_test:
      - { alertname: DrydockDrillFailed, eval_time: 30m, exp_alerts: [] }
      - alertname: DrydockDrillFailed
        eval_time: 1h
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: critical }
            exp_annotations:
              summary: 'prod: the last drill could not restore its backup. See sctool report.'
      - { alertname: DrydockDrillOld, eval_time: 34d, exp_alerts: [] }
      - alertname: DrydockDrillOld
        eval_time: 36d
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: info }
            exp_annotations:
              summary: 'prod: no drill for 36d 0h 0m 0s.'
      - { alertname: DrydockTablesNeverDrilled, eval_time: 34d, exp_alerts: [] }
      - alertname: DrydockTablesNeverDrilled
        eval_time: 36d
        exp_alerts:
          - exp_labels: { cluster: c, name: prod, severity: info }
            exp_annotations:
              summary: 'prod: tables that no drill has restored: 2.'
