# For `promtool test rules`. Each rule fires for its trouble, and not for what only resembles it.
rule_files: [../../config/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="hansel",instance="a"}', values: "1 0x20" }
      - { series: 'up{job="hansel",instance="blip"}', values: "1x14 0 1x5" }
      - { series: 'up{job="other",instance="b"}', values: "0x20" }
      - { series: 'hansel_uptime_seconds{instance="a"}', values: "90 5 65 5 65 5+60x20" }
      - { series: 'hansel_uptime_seconds{instance="once"}', values: "90 5+60x20" }
      - { series: 'hansel_domain_lost_seconds{job="hansel",instance="a",lost="c"}', values: "0+60x20" }
      - { series: 'hansel_domain_lost_seconds{job="hansel",instance="b",lost="c"}', values: "1+60x20" }
      - { series: 'hansel_domain_lost_seconds{job="hansel",instance="a",lost="retired"}', values: "90000+60x20" }
      - { series: 'hansel_face_state{instance="a",uri="udp4://c",peer="c",state="silent"}', values: "1x12 stale" }
      - { series: 'hansel_face_state{instance="a",uri="udp4://c",peer="c",state="down"}', values: "_x13 1x7" }
      - { series: 'hansel_face_state{instance="a",uri="udp4://d",peer="d",state="up"}', values: "1x20" }
      - { series: 'hansel_face_state{instance="a",uri="udp4://e",peer="e",state="wrong-key"}', values: "1x20" }
      - { series: 'hansel_drops_total{instance="a",reason="queue_full"}', values: "0+9x20" }
      - { series: 'hansel_drops_total{instance="a",reason="hop_limit"}', values: "0+9x20" }
      - { series: 'hansel_drops_total{instance="a",reason="face_limit"}', values: "0x12 500x8" }
      - { series: 'hansel_drops_total{instance="a",reason="untrusted"}', values: "0+1x20" }
      - { series: 'hansel_disk_ready{instance="a"}', values: "0x20" }
      - { series: 'hansel_disk_ready{instance="b"}', values: "1x20" }
      - { series: 'hansel_disk_in_trouble{instance="b"}', values: "1x20" }
      - { series: 'hansel_disk_ready{instance="loading"}', values: "1x13 0 0 1x5" }
    alert_rule_test:
      - eval_time: 15m
        alertname: HanselDown
        exp_alerts:
          - exp_labels: { severity: critical, job: hansel, instance: a }
            exp_annotations: { summary: a does not answer }
      - eval_time: 15m
        alertname: HanselRestarting
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: a has restarted 3 times in 30 minutes }
      - eval_time: 15m
        alertname: HanselRouterLost
        exp_alerts:
          - exp_labels: { severity: critical, job: hansel, lost: c }
            exp_annotations: { summary: The router c cannot be reached from its domain }
      - eval_time: 15m
        alertname: HanselNeighborDown
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, uri: "udp4://c" }
            exp_annotations: { summary: "a has no working link to udp4://c" }
      - eval_time: 15m
        alertname: HanselPeerRefused
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, uri: "udp4://e", peer: e, state: wrong-key }
            exp_annotations: { summary: "a refuses udp4://e as a peer: wrong-key" }
      - eval_time: 15m
        alertname: HanselLimitReached
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, reason: queue_full }
            exp_annotations: { summary: a keeps dropping for queue_full }
      - eval_time: 15m
        alertname: HanselUntrustedData
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, reason: untrusted }
            exp_annotations: { summary: a keeps getting Data that fails verification }
      - eval_time: 15m
        alertname: HanselDiskTrouble
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "The cache on the disk of a is in trouble; see `hansel status`" }
          - exp_labels: { severity: warning, instance: b }
            exp_annotations: { summary: "The cache on the disk of b is in trouble; see `hansel status`" }
