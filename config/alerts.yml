# Prometheus alert rules for Hansel. List this file under `rule_files`, and name the job `hansel`.
# monitoring.md says how to turn the metrics on, and trouble.md what to do about each alert.
groups:
  - name: hansel
    rules:
      - alert: HanselDown
        expr: up{job="hansel"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: HanselRestarting
        expr: resets(hansel_uptime_seconds[30m]) >= 3
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in 30 minutes"

      # One alert for each lost router, however many miss it. After a day it is taken to be retired.
      - alert: HanselRouterLost
        expr: min by (job, lost) (hansel_domain_lost_seconds) < 86400
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The router {{ $labels.lost }} cannot be reached from its domain"

      # Without `state`, a face that goes from one bad state to another keeps its alert.
      - alert: HanselNeighborDown
        expr: max without (state, peer) (hansel_face_state{state=~"down|silent|no-session"})
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has no working link to {{ $labels.uri }}"

      - alert: HanselPeerRefused
        expr: hansel_face_state{state=~"wrong-key|same-name"}
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refuses {{ $labels.uri }} as a peer: {{ $labels.state }}"

      - alert: HanselLimitReached
        expr: >-
          rate(hansel_drops_total{reason!="hop_limit",
          reason=~".*_limit|queue_full|receive_overflow|no_descriptors|control_backlog"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps dropping for {{ $labels.reason }}"

      - alert: HanselUntrustedData
        expr: rate(hansel_drops_total{reason="untrusted"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps getting Data that fails verification"

      - alert: HanselDiskTrouble
        expr: hansel_disk_ready == 0 or hansel_disk_in_trouble == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The cache on the disk of {{ $labels.instance }} is in trouble; see `hansel status`"
