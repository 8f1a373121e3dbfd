# Critical: the wiring or all charging is at stake now. Warning: some drivers, or money, are.
groups:
  - name: ampherd
    rules:
      - alert: AmpherdDown
        expr: up{job="ampherd"} == 0 or absent(up{job="ampherd"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer, so chargers are at their fallback or last limit.
      - alert: AmpherdControlStalled
        expr: ampherd_control_age_seconds > 10 or ampherd_status_age_seconds > 30
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No setpoints are being made. See the log, and restart the daemon.
      - alert: AmpherdControlFailing
        expr: ampherd_problems{kind="control"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Control rounds at {{ $labels.transformer }} end in an error. See the log."
      - alert: AmpherdBrokerLost
        expr: ampherd_broker_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The daemon cannot reach the broker. Its log says why.
      - alert: AmpherdOverload
        expr: ampherd_limit_usage_ratio > 1.02
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.limit }} at {{ $labels.transformer }} carries {{ $value | humanizePercentage }} of its limit."
      - alert: AmpherdMeterSilent
        expr: ampherd_problems{kind=~"meter-silent|meter-wrong"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "A meter at {{ $labels.transformer }} is silent or wrong, so cars are held to the blind limit."
      - alert: AmpherdDriversShort
        expr: ampherd_cars_short > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Cars at {{ $labels.transformer }} that will be short: {{ $value }}."
      - alert: AmpherdChargersSilent
        expr: ampherd_chargers_silent > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Silent chargers at {{ $labels.transformer }}: {{ $value }}."
      - alert: AmpherdPlannerFailing
        expr: ampherd_planner_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Planning fails at {{ $labels.transformer }}, so cars charge by urgency and not by price."
      - alert: AmpherdPricesEstimated
        expr: ampherd_prices_estimated == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Plans and receipts at {{ $labels.transformer }} rest on estimated prices."
      - alert: AmpherdStoreFailing
        expr: max without (transformer) (ampherd_problems{kind="store"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The store cannot be written, so a restart would lose recent stays.
      - alert: AmpherdMessagesRefused
        expr: rate(ampherd_refused_messages_total[10m]) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Messages to {{ $labels.transformer }} keep being refused. The log names the sender."
      - alert: AmpherdSlowToReact
        expr: histogram_quantile(0.99, rate(ampherd_reaction_seconds_bucket[10m])) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Setpoints take over a second to follow a reading. The machine may be too busy.
