# Prometheus alerting rules. They expect the scrape job to be called wattbid.
groups:
  - name: wattbid
    rules:
      - alert: WattbidNodeDown
        expr: up{job="wattbid"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: Unless another node takes its sites, chargers follow their last profiles and then their fallback.

      - alert: WattbidSiteDown
        # In a cluster, a site that no node runs has no series at all.
        expr: >-
          max by (site) (wattbid_site_up) == 0
          or (max by (site) (last_over_time(wattbid_site_up[1h])) unless max by (site) (wattbid_site_up))
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The site {{ $labels.site }} is not running"
          description: Its chargers cannot connect. The log says why.

      - alert: WattbidStoreFailing
        expr: max by (site) (wattbid_store_failing) == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "The site {{ $labels.site }} cannot write to the store"
          description: Starts and stops are not acknowledged. Check the disk, or PostgreSQL.

      - alert: WattbidNatsDown
        # Only the nodes of a cluster have this series.
        expr: wattbid_cluster_nats_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has lost NATS"
          description: It turns away chargers whose site runs on another node. If it alone is cut off, stop it.

      - alert: WattbidLimitAtRisk
        expr: sum by (site) (wattbid_alerts{kind="limit_at_risk"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A limit of {{ $labels.site }} may be exceeded"
          description: Chargers that cannot be reached or do not obey hold more than the limit allows.

      - alert: WattbidSiteAlert
        expr: sum by (site, kind) (wattbid_alerts{kind!~"limit_at_risk|car_asleep"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }} reports {{ $labels.kind }}"
          description: The dashboard names the charger or the feed.

      - alert: WattbidPromisesBroken
        expr: sum by (site) (increase(wattbid_promises_broken_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }} has broken promises to drivers"
          description: A limit fell, or a charger failed.

      - alert: WattbidPlansFailing
        expr: sum by (site) (increase(wattbid_plan_fallbacks_total[30m])) > 5
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }} runs on the simple plan"
          description: Limits hold, but the bill may rise. Give the node more CPU, or raise plan_seconds.

      - alert: WattbidCpmsBacklog
        expr: sum by (site) (wattbid_cpms_backlog) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} messages of {{ $labels.site }} wait for the CPMS"
          description: They are stored, and are delivered when it and their chargers are connected.

      - alert: WattbidStoreSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(wattbid_store_write_seconds_bucket[10m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Writes on {{ $labels.instance }} take over a second"
          description: Chargers wait that long for the answer to a start or a stop.

      - alert: WattbidRefusals
        expr: sum by (instance, reason) (rate(wattbid_refusals_total[10m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps turning clients away: {{ $labels.reason }}"
          description: A charger is set up wrongly, a limit is too low, or someone is guessing.
