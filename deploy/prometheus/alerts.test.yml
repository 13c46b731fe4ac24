# For `promtool test rules`. Each test lists all that fires, so no other alert may.
rule_files: [alerts.yml]

tests:
  - name: a sound cluster with one controller and one zone is quiet
    interval: 1m
    input_series:
      - { series: 'up{job="planaria", instance="a"}', values: 1x90 }
      - { series: 'planaria_active{job="planaria", instance="a"}', values: 1x90 }
      - { series: 'planaria_standbys{job="planaria", instance="a"}', values: _x64 NaN _x3 NaN _x3 NaN _x3 NaN _x3 NaN }
      - { series: 'planaria_highest_fill{job="planaria", instance="a"}', values: 0.8x90 }
      - { series: 'planaria_zones{job="planaria", instance="a"}', values: 1x90 }
      - { series: 'planaria_exposed_objects{job="planaria", instance="a"}', values: 50x90 }
      - { series: 'planaria_objects{job="planaria", instance="a", state="degraded"}', values: 9x90 }
      - { series: 'planaria_repairs_total{job="planaria", instance="a"}', values: 0+9x90 }
      - { series: 'planaria_repairs_failed_total{job="planaria", instance="a"}', values: 0+1x90 }
      - { series: 'planaria_nodes_draining{job="planaria", instance="a"}', values: 1x90 }
      - { series: 'planaria_moves_total{job="planaria", instance="a"}', values: 0+5x90 }
      - { series: 'up{job="other", instance="b"}', values: 0x90 }
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples: []

  - name: a failover is quiet, until the dead controller has been missed for a while
    interval: 1m
    input_series:
      - { series: 'up{job="planaria", instance="a"}', values: 1x4 0x30 }
      - { series: 'up{job="planaria", instance="b"}', values: 1x35 }
      - { series: 'planaria_active{job="planaria", instance="a"}', values: 1x4 stale }
      - { series: 'planaria_active{job="planaria", instance="b"}', values: 0x5 1x30 }
      - { series: 'planaria_standbys{job="planaria", instance="a"}', values: 1x4 stale }
      - { series: 'planaria_standbys{job="planaria", instance="b"}', values: _x6 0x30 }
    promql_expr_test:
      - { expr: *firing, eval_time: 6m, exp_samples: [] }
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="PlanariaControllerDown"}', value: 1 }
          - { labels: '{alertname="PlanariaNoStandby"}', value: 1 }

  - name: no controller is active, whether all stand by or all are down
    interval: 1m
    input_series:
      - { series: 'up{job="planaria", instance="a"}', values: 1x5 }
      - { series: 'planaria_active{job="planaria", instance="a"}', values: 0x5 }
      - { series: 'up{job="planaria-2", instance="b"}', values: 0x5 }
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: [{ labels: '{alertname="PlanariaNoActiveController"}', value: 2 }]

  - name: controllers keep taking over from each other
    interval: 1m
    input_series:
      - { series: 'planaria_active{job="planaria", instance="a"}', values: 1 0 1 0 1 }
      - { series: 'planaria_active{job="planaria", instance="b"}', values: 0 1 0 1 0 }
    promql_expr_test:
      - { expr: *firing, eval_time: 3m, exp_samples: [] }
      - expr: *firing
        eval_time: 4m
        exp_samples: [{ labels: '{alertname="PlanariaFrequentFailovers"}', value: 1 }]

  - name: one of two zones is gone, and its objects cannot be repaired
    interval: 1m
    input_series:
      - { series: 'planaria_zones{job="planaria", instance="a"}', values: 2 1x40 }
      - { series: 'planaria_exposed_objects{job="planaria", instance="a"}', values: 0 7x40 }
      - { series: 'planaria_objects_at_risk{job="planaria", instance="a"}', values: 0 5x40 }
      - { series: 'planaria_objects{job="planaria", instance="a", state="waiting"}', values: 0 5x40 }
      - { series: 'planaria_objects{job="planaria", instance="a", state="lost"}', values: 0 2x40 }
    alert_rule_test:
      - alertname: PlanariaObjectsLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: planaria, severity: critical }
            exp_annotations:
              summary: "Objects with fewer than k fragments: 2"
              description: They recover if enough nodes return. Bring departed nodes back with their disks.
    promql_expr_test:
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - { labels: '{alertname="PlanariaObjectsLost"}', value: 1 }
          - { labels: '{alertname="PlanariaObjectsAtRisk"}', value: 1 }
          - { labels: '{alertname="PlanariaRepairsWaiting"}', value: 1 }
          - { labels: '{alertname="PlanariaObjectsExposed"}', value: 1 }

  - name: nodes are full and unwell, so repairs fail and a drain stands still
    interval: 1m
    input_series:
      - { series: 'planaria_highest_fill{job="planaria", instance="a"}', values: 0.95x70 }
      - { series: 'planaria_nodes_with_problems{job="planaria", instance="a"}', values: 2x70 }
      - { series: 'planaria_repairs_total{job="planaria", instance="a"}', values: 0+1x70 }
      - { series: 'planaria_repairs_failed_total{job="planaria", instance="a"}', values: 0+3x70 }
      - { series: 'planaria_nodes_draining{job="planaria", instance="a"}', values: 1x70 }
      - { series: 'planaria_moves_total{job="planaria", instance="a"}', values: 12x70 }
      - { series: 'planaria_quarantined_versions{job="planaria", instance="a"}', values: 1x70 }
    promql_expr_test:
      - { expr: *firing, eval_time: 10m, exp_samples: [] }
      - expr: *firing
        eval_time: 65m
        exp_samples:
          - { labels: '{alertname="PlanariaNodeNearlyFull"}', value: 1 }
          - { labels: '{alertname="PlanariaNodeProblems"}', value: 1 }
          - { labels: '{alertname="PlanariaRepairsFailing"}', value: 1 }
          - { labels: '{alertname="PlanariaDrainStalled"}', value: 1 }
          - { labels: '{alertname="PlanariaVersionsSetAside"}', value: 1 }

  - name: a controller starts, and its nodes come only after twenty minutes
    interval: 1m
    input_series:
      - { series: 'planaria_catching_up{job="planaria", instance="a"}', values: 1x20 0x10 }
    promql_expr_test:
      - { expr: *firing, eval_time: 2m, exp_samples: [] }
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="PlanariaCatchingUp"}', value: 1 }
      - { expr: *firing, eval_time: 25m, exp_samples: [] }
