groups:
  - name: buildkit-pool
    rules:
      - alert: BuildkitPoolUnavailable
        # Without the reason, whose changes would start the wait anew.
        expr: max by (pool) (bkpool_pool_condition{condition="Available"}) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Pool {{ $labels.pool }} cannot build. Its Available condition says why.'
          runbook_url: 'TROUBLESHOOTING#a-pod-does-not-start'
      - alert: BuildkitPoolGroupUnavailable
        # The main group has no such label, and is the alert above.
        expr: max by (pool, group) (bkpool_group_available{group!=""}) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Group {{ $labels.group }} of pool {{ $labels.pool }} cannot build. Its row in status.groups says why.'
          runbook_url: 'TROUBLESHOOTING#a-pod-does-not-start'
      - alert: BuildkitPoolStalled
        expr: max by (pool, reason) (bkpool_pool_condition{condition="Stalled"}) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Pool {{ $labels.pool }} needs a person: {{ $labels.reason }}.'
          runbook_url: 'TROUBLESHOOTING#{{ $labels.reason | toLower }}'
      - alert: BuildkitPoolDegraded
        expr: max by (pool, reason) (bkpool_pool_condition{condition="Degraded"}) == 1
        for: 10m
        labels: { severity: info }
        annotations:
          summary: 'Pool {{ $labels.pool }} builds, but not well: {{ $labels.reason }}.'
          runbook_url: 'TROUBLESHOOTING#{{ $labels.reason | toLower }}'
      - alert: BuildkitPoolBuildsWait
        expr: sum by (pool, group) (bkpool_builds_waiting) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Builds have been queueing in pool {{ $labels.pool }} for 15 minutes.'
          runbook_url: 'TROUBLESHOOTING#builds-wait'
      - alert: BuildkitPoolCertificateOverdue
        expr: max by (pool, certificate) (time() - bkpool_pool_certificate_renewal_timestamp_seconds) > 0
        # Builders take a renewal up one drain at a time.
        for: 12h
        labels: { severity: warning }
        annotations:
          summary: 'The {{ $labels.certificate }} certificate of pool {{ $labels.pool }} is overdue for renewal.'
          runbook_url: 'TROUBLESHOOTING#a-certificate-is-overdue'
      - alert: BuildkitPoolRemoteCacheFailing
        expr: sum by (pool, operation) (increase(bkpool_remote_cache_failures_total[15m])) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: 'Remote cache {{ $labels.operation }}s keep failing in pool {{ $labels.pool }}. Builds still pass.'
          runbook_url: 'TROUBLESHOOTING#the-remote-cache-fails'
      - alert: BuildkitPoolWithoutController
        # Routers report the first, and only a leading controller the second.
        expr: count by (pool) (bkpool_connections) unless count by (pool) (bkpool_pool_condition)
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'No controller looks after pool {{ $labels.pool }}: nothing is renewed, revoked or woken.'
          runbook_url: 'TROUBLESHOOTING#no-controller'
