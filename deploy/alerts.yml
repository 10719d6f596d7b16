# Prometheus alert rules. They assume that the relay is scraped as the job "authai-relay".
groups:
  - name: authai-relay
    rules:
      - alert: RelayDown
        expr: up{job="authai-relay"} == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.instance }} is not answering."

      - alert: RelayErrors
        expr: sum(rate(authai_requests_total{status=~"5.."}[5m])) / sum(rate(authai_requests_total[5m])) > 0.05
        for: 10m
        labels: { severity: page }
        annotations:
          summary: Over 5% of requests fail. The log's `reason` says whether a provider or the database does.

      - alert: RelayRefreshesFail
        expr: >
          sum by (provider) (rate(authai_refreshes_total{outcome="failure"}[15m]))
          / sum by (provider) (rate(authai_refreshes_total[15m])) > 0.5
        for: 15m
        labels: { severity: page }
        annotations:
          summary: "Most refreshes at {{ $labels.provider }} fail. Sessions are intact, but calls get 503."

      - alert: RelayVersionIsOutdated
        expr: max by (provider, setting, declared, wanted) (authai_client_version_outdated) == 1
        labels: { severity: page }
        annotations:
          summary: >-
            {{ $labels.provider }} refuses client version {{ $labels.declared }}. Raise {{ $labels.setting }}
            (the least that it asks for: {{ $labels.wanted }}), and send SIGHUP or restart.

      - alert: RelayLosesGrants
        expr: sum by (provider) (increase(authai_refreshes_total{outcome="grant_lost"}[1h])) > 20
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.provider }} is ending many grants. Look for a second relay on a copy of the database."

      - alert: RelayRefusesSignatures
        expr: sum(rate(authai_denials_total{reason="bad_signature"}[5m])) > 1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: Many JWTs have a bad signature. Check that every replica has the same secrets.

      - alert: RelayLoginsFail
        expr: sum(increase(authai_operator_logins_total{outcome!="success"}[15m])) > 20
        labels: { severity: ticket }
        annotations:
          summary: Many operators' logins fail. The audit log's `operator.login` events name the accounts and addresses.

      - alert: RelayRefusesConnections
        expr: increase(authai_refused_connections_total[5m]) > 0
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} is at AUTH_AI_MAX_CONNECTIONS."

      - alert: RelayDropsLogLines
        expr: increase(authai_dropped_log_lines_total[5m]) > 0
        labels: { severity: ticket }
        annotations:
          summary: "Whatever reads the log of {{ $labels.instance }} does not keep up."

      - alert: RelayLimitsAlone
        expr: authai_redis_down == 1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis, so rate limits are not shared."

      - alert: RelayIsSlowToFirstToken
        expr: histogram_quantile(0.9, sum by (le) (rate(authai_first_token_seconds_bucket[10m]))) > 30
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: One stream in ten takes over 30 seconds to start.
