# For `promtool test rules`. Each alert fires for a fault, and stays quiet for the series that stops short of it.
rule_files: [../../deploy/alerts.yml]
tests:
  - name: faults
    interval: 1m
    input_series:
      - { series: 'up{job="authai-relay", instance="a"}', values: 0x90 }
      - { series: 'authai_requests_total{status="200"}', values: 0+94x90 }
      - { series: 'authai_requests_total{status="503"}', values: 0+6x90 }
      - { series: 'authai_refreshes_total{provider="xai", outcome="failure"}', values: 0+6x90 }
      - { series: 'authai_refreshes_total{provider="xai", outcome="success"}', values: 0+4x90 }
      - { series: 'authai_refreshes_total{provider="github", outcome="grant_lost"}', values: 0+0.4x90 }
      - series: 'authai_client_version_outdated{provider="xai", setting="AUTH_AI_XAI_CLIENT_VERSION", declared="1", wanted="2"}'
        values: 1x90
      - { series: 'authai_denials_total{reason="bad_signature"}', values: 0+70x90 }
      - { series: 'authai_operator_logins_total{outcome="failure"}', values: 0+1x90 }
      - { series: 'authai_operator_logins_total{outcome="limited"}', values: 0+1x90 }
      - { series: 'authai_refused_connections_total{instance="a"}', values: 0x78 1x10 }
      - { series: 'authai_dropped_log_lines_total{instance="a"}', values: 0x78 1x10 }
      - { series: 'authai_redis_down{instance="a"}', values: 1x90 }
      - { series: 'authai_first_token_seconds_bucket{le="30"}', values: 0+8x90 }
      - { series: 'authai_first_token_seconds_bucket{le="60"}', values: 0+10x90 }
      - { series: 'authai_first_token_seconds_bucket{le="+Inf"}', values: 0+10x90 }
    alert_rule_test:
      - alertname: RelayDown
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: page, job: authai-relay, instance: a }
            exp_annotations: { summary: "a is not answering." }
      - alertname: RelayErrors
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations: { summary: "Over 5% of requests fail. The log's `reason` says whether a provider or the database does." }
      - alertname: RelayRefreshesFail
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: page, provider: xai }
            exp_annotations: { summary: "Most refreshes at xai fail. Sessions are intact, but calls get 503." }
      - alertname: RelayVersionIsOutdated
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: page, provider: xai, setting: AUTH_AI_XAI_CLIENT_VERSION, declared: "1", wanted: "2" }
            exp_annotations: { summary: "xai refuses client version 1. Raise AUTH_AI_XAI_CLIENT_VERSION (the least that it asks for: 2), and send SIGHUP or restart." }
      - alertname: RelayLosesGrants
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: page, provider: github }
            exp_annotations: { summary: "github is ending many grants. Look for a second relay on a copy of the database." }
      - alertname: RelayRefusesSignatures
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: "Many JWTs have a bad signature. Check that every replica has the same secrets." }
      - alertname: RelayLoginsFail
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: "Many operators' logins fail. The audit log's `operator.login` events name the accounts and addresses." }
      - alertname: RelayRefusesConnections
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "a is at AUTH_AI_MAX_CONNECTIONS." }
      - alertname: RelayDropsLogLines
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "Whatever reads the log of a does not keep up." }
      - alertname: RelayLimitsAlone
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: ticket, instance: a }
            exp_annotations: { summary: "a cannot use Redis, so rate limits are not shared." }
      - alertname: RelayIsSlowToFirstToken
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations: { summary: "One stream in ten takes over 30 seconds to start." }

  - name: just short of each
    interval: 1m
    input_series:
      - { series: 'up{job="authai-relay", instance="a"}', values: 1x78 0 0 1x10 }
      - { series: 'authai_requests_total{status="401"}', values: 0+96x90 }
      - { series: 'authai_requests_total{status="503"}', values: 0+4x90 }
      - { series: 'authai_refreshes_total{provider="xai", outcome="failure"}', values: 0+4x90 }
      - { series: 'authai_refreshes_total{provider="xai", outcome="success"}', values: 0+6x90 }
      - { series: 'authai_refreshes_total{provider="github", outcome="grant_lost"}', values: 0+0.3x90 }
      - { series: 'authai_client_version_outdated{provider="xai"}', values: 0x90 }
      - { series: 'authai_denials_total{reason="bad_signature"}', values: 0+50x90 }
      - { series: 'authai_denials_total{reason="expired"}', values: 0+500x90 }
      - { series: 'authai_operator_logins_total{outcome="failure"}', values: 0+1x90 }
      - { series: 'authai_operator_logins_total{outcome="success"}', values: 0+9x90 }
      - { series: 'authai_refused_connections_total{instance="a"}', values: 7x90 }
      - { series: 'authai_dropped_log_lines_total{instance="a"}', values: 7x90 }
      - { series: 'authai_redis_down{instance="a"}', values: 0x72 1x8 0x10 }
      - { series: 'authai_first_token_seconds_bucket{le="30"}', values: 0+19x90 }
      - { series: 'authai_first_token_seconds_bucket{le="60"}', values: 0+20x90 }
      - { series: 'authai_first_token_seconds_bucket{le="+Inf"}', values: 0+20x90 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 80m, exp_samples: [] }
