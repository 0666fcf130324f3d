# Alert rules for Drydock's server. List this file under rule_files in prometheus.yml.
# The last line of most expressions multiplies by 1, to add the cluster's name as a label.
groups:
  - name: drydock
    rules:
      - alert: DrydockDown
        expr: |
          absent(scylla_manager_server_current_version)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'No Drydock server is answering, so nothing is backed up or repaired.'

      - alert: DrydockBackupOverdue
        expr: |
          (time() - max by (cluster, task) (scylla_manager_report_backup_due) > 0)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.name }}: backup/{{ $labels.task }} has been overdue for {{ $value | humanizeDuration }}.'

      - alert: DrydockNoBackupScheduled
        expr: |
          max by (cluster, name) (scylla_manager_cluster_name)
            unless on (cluster) scylla_manager_report_backup_due
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.name }}: no backup is scheduled.'

      - alert: DrydockBackupDamaged
        expr: |
          (max by (cluster) (scylla_manager_report_damaged_backups) > 0)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.name }}: backups found damaged: {{ $value }}.'

      - alert: DrydockDrillFailed
        expr: |
          (max by (cluster) (scylla_manager_drill_failed) == 1)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.name }}: the last drill could not restore its backup. See sctool report.'

      - alert: DrydockDrillOld
        expr: |
          (time() - max by (cluster) (scylla_manager_drill_last_end) > 35 * 86400)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        labels: { severity: info }
        annotations:
          summary: '{{ $labels.name }}: no drill for {{ $value | humanizeDuration }}.'

      - alert: DrydockTablesNeverDrilled
        expr: |
          (max by (cluster) (scylla_manager_drill_undrilled_tables) > 0)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        for: 35d
        labels: { severity: info }
        annotations:
          summary: '{{ $labels.name }}: tables that no drill has restored: {{ $value }}.'

      - alert: DrydockTaskFailed
        expr: |
          (max by (cluster, type, task) (scylla_manager_report_task_failed) == 1)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.name }}: {{ $labels.type }}/{{ $labels.task }} failed with no retry left.'

      - alert: DrydockRepairDeadlineNear
        expr: |
          count by (cluster) (
            (scylla_manager_repair_seconds_left >= 0) < scylla_manager_repair_gc_grace_seconds / 4
          )
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.name }}: tables near their repair deadline: {{ $value }}.'

      - alert: DrydockRepairDeadlinePassed
        expr: |
          count by (cluster) (scylla_manager_repair_seconds_left < 0)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.name }}: tables past their repair deadline: {{ $value }}. Deleted data could return.'

      # Longer than a weekly repair takes to reach a new table.
      - alert: DrydockNeverRepaired
        expr: |
          count by (cluster) (
            scylla_manager_repair_last_full_start{tombstone_gc="timeout", keyspace!~"system(_.*)?|audit"} == 0
              and scylla_manager_repair_gc_grace_seconds > 0
          )
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        for: 8d
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.name }}: tables with no full repair on record: {{ $value }}.'

      - alert: DrydockChangesOutstanding
        expr: |
          (max by (cluster) (scylla_manager_report_outstanding_changes) > 0)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.name }}: changes not taken back: {{ $value }}. See sctool status.'

      - alert: DrydockNodeDown
        expr: |
          (max by (cluster, host) (scylla_manager_healthcheck_rest_status) < 0
            or max by (cluster, host) (scylla_manager_healthcheck_cql_status) < 0)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.name }}: {{ $labels.host }} or its agent does not answer.'

      - alert: DrydockSuspended
        expr: |
          (max by (cluster) (scylla_manager_scheduler_suspended) == 1)
            * on (cluster) group_left (name) (max by (cluster, name) (scylla_manager_cluster_name) + 1)
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.name }}: tasks have been suspended for a day.'

      - alert: DrydockWebhookStuck
        expr: |
          max by (webhook) (scylla_manager_webhook_waiting_seconds) > 1800
        labels: { severity: warning }
        annotations:
          summary: 'The webhook {{ $labels.webhook }} has taken no message for {{ $value | humanizeDuration }}.'
