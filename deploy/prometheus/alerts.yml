# docs/operating/operations.md says what to do about each. The scrape job is expected to be called osc-auth-broker.
groups:
  - name: osc-auth-broker
    rules:
      - alert: BrokerDown
        expr: max(up{job="osc-auth-broker"}) == 0 or absent(up{job="osc-auth-broker"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No broker answers, so no grant is being refreshed.

      - alert: BrokerDatabaseDown
        expr: osc_broker_database_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot reach its database. Do not restart it: it may hold unsaved tokens.'

      - alert: BrokerProviderFailing
        expr: |
          sum by (provider) (increase(osc_broker_refreshes_total{outcome=~"temporary|refused"}[5m])) > 5
          and sum by (provider) (rate(osc_broker_refreshes_total{outcome=~"temporary|refused"}[5m]))
            > sum by (provider) (rate(osc_broker_refreshes_total{outcome="ok"}[5m]))
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: 'Most refreshes at {{ $labels.provider }} are failing.'

      - alert: BrokerClientRefused
        expr: sum by (provider) (increase(osc_broker_refreshes_total{outcome="client"}[5m])) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.provider }} refuses the broker's client id or secret."

      - alert: BrokerSchedulerLagging
        expr: max by (provider) (osc_broker_scheduler_lag_seconds) > 120
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: 'Refreshes at {{ $labels.provider }} are more than two minutes overdue.'

      - alert: BrokerGrantAtRisk
        expr: min by (provider) (osc_broker_grant_at_risk_seconds) < 2700
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'A grant at {{ $labels.provider }} may expire within 45 minutes.'

      - alert: BrokerGrantsDying
        expr: sum by (provider) (increase(osc_broker_refreshes_total{outcome="dead"}[15m])) > 10
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.provider }} has ended more than ten grants in 15 minutes.'

      - alert: BrokerReadsFailing
        expr: |
          sum(rate(osc_broker_token_reads_total{status=~"5.."}[5m])) / sum(rate(osc_broker_token_reads_total[5m])) > 0.05
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: More than 5% of token reads fail.

      - alert: BrokerReadsSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(osc_broker_token_read_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One token read in a hundred takes more than 250 ms.

      - alert: BrokerPoolExhausted
        expr: osc_broker_pool_waiting > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Statements on {{ $labels.instance }} keep waiting for a database connection.'

      - alert: BrokerWebhookBacklog
        expr: max(osc_broker_webhook_backlog) > 100
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: More than 100 webhook deliveries are waiting.

      - alert: BrokerAuditBacklog
        expr: osc_broker_audit_backlog > 5000
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot write its audit log. At 50,000 events it stops handing out tokens.'
