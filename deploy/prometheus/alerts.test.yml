# promtool test rules alerts.test.yml
# Each alert is silent on a healthy site and through a brief fault, and fires on a lasting one.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="ampherd"}', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: AmpherdDown, eval_time: 11m}
      - alertname: AmpherdDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: ampherd}
            exp_annotations:
              summary: "The daemon does not answer, so chargers are at their fallback or last limit."

  - interval: 1m
    input_series:
      - {series: 'ampherd_control_age_seconds', values: 0x9 60+60x9}
    alert_rule_test:
      - {alertname: AmpherdControlStalled, eval_time: 10m}
      - alertname: AmpherdControlStalled
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No setpoints are being made. See the log, and restart the daemon."

  - interval: 1m
    input_series:
      - {series: 'ampherd_status_age_seconds{transformer="garage"}', values: 2x9 60+60x9}
    alert_rule_test:
      - {alertname: AmpherdControlStalled, eval_time: 10m}
      - alertname: AmpherdControlStalled
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, transformer: garage}
            exp_annotations:
              summary: "No setpoints are being made. See the log, and restart the daemon."

  - interval: 1m
    input_series:
      - {series: 'ampherd_broker_connected', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: AmpherdBrokerLost, eval_time: 10m}
      - alertname: AmpherdBrokerLost
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "The daemon cannot reach the broker. Its log says why."

  - interval: 1m
    input_series:
      - {series: 'ampherd_limit_usage_ratio{transformer="garage",limit="L2"}', values: 1x9 1.1x9}
    alert_rule_test:
      - {alertname: AmpherdOverload, eval_time: 10m}
      - alertname: AmpherdOverload
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, transformer: garage, limit: L2}
            exp_annotations:
              summary: "L2 at garage carries 110% of its limit."

  - interval: 1m
    input_series:
      - {series: 'ampherd_problems{transformer="garage",kind="meter-silent"}', values: _x10 1x9}
    alert_rule_test:
      - {alertname: AmpherdMeterSilent, eval_time: 14m}
      - alertname: AmpherdMeterSilent
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, transformer: garage, kind: meter-silent}
            exp_annotations:
              summary: "A meter at garage is silent or wrong, so cars are held to the blind limit."

  - interval: 1m
    input_series:
      - {series: 'ampherd_cars_short{transformer="garage"}', values: 0x9 2x19}
    alert_rule_test:
      - {alertname: AmpherdDriversShort, eval_time: 19m}
      - alertname: AmpherdDriversShort
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, transformer: garage}
            exp_annotations:
              summary: "Cars at garage that will be short: 2."

  - interval: 1m
    input_series:
      - {series: 'ampherd_chargers_silent{transformer="garage"}', values: 0x9 1x19}
    alert_rule_test:
      - {alertname: AmpherdChargersSilent, eval_time: 19m}
      - alertname: AmpherdChargersSilent
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, transformer: garage}
            exp_annotations:
              summary: "Silent chargers at garage: 1."

  - interval: 1m
    input_series:
      - {series: 'ampherd_planner_failing{transformer="garage"}', values: 0x9 1x19}
    alert_rule_test:
      - {alertname: AmpherdPlannerFailing, eval_time: 19m}
      - alertname: AmpherdPlannerFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, transformer: garage}
            exp_annotations:
              summary: "Planning fails at garage, so cars charge by urgency and not by price."

  - interval: 1m
    input_series:
      - {series: 'ampherd_prices_estimated{transformer="garage"}', values: 0x9 1x69}
    alert_rule_test:
      - {alertname: AmpherdPricesEstimated, eval_time: 69m}
      - alertname: AmpherdPricesEstimated
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, transformer: garage}
            exp_annotations:
              summary: "Plans and receipts at garage rest on estimated prices."

  - interval: 1m
    input_series:
      - {series: 'ampherd_problems{transformer="garage",kind="store"}', values: _x10 1x9}
      - {series: 'ampherd_problems{transformer="yard",kind="store"}', values: _x10 1x9}
    alert_rule_test:
      - {alertname: AmpherdStoreFailing, eval_time: 14m}
      - alertname: AmpherdStoreFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, kind: store}
            exp_annotations:
              summary: "The store cannot be written, so a restart would lose recent stays."

  - interval: 1m
    input_series:
      - {series: 'ampherd_refused_messages_total{transformer="garage"}', values: 0+1x9 70+60x29}
    alert_rule_test:
      - {alertname: AmpherdMessagesRefused, eval_time: 24m}
      - alertname: AmpherdMessagesRefused
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, transformer: garage}
            exp_annotations:
              summary: "Messages to garage keep being refused. The log names the sender."

  - interval: 1m
    input_series:
      - {series: 'ampherd_reaction_seconds_bucket{le="1.0"}', values: 0+60x9 540x29}
      - {series: 'ampherd_reaction_seconds_bucket{le="5.0"}', values: 0+60x39}
      - {series: 'ampherd_reaction_seconds_bucket{le="+Inf"}', values: 0+60x39}
    alert_rule_test:
      - {alertname: AmpherdSlowToReact, eval_time: 24m}
      - alertname: AmpherdSlowToReact
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Setpoints take over a second to follow a reading. The machine may be too busy."

  - interval: 1m
    input_series:
      - {series: 'ampherd_problems{transformer="garage",kind="control"}', values: _x10 1x9}
    alert_rule_test:
      - {alertname: AmpherdControlFailing, eval_time: 10m}
      - alertname: AmpherdControlFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical, transformer: garage, kind: control}
            exp_annotations:
              summary: "Control rounds at garage end in an error. See the log."
