# Alerts for planaria. Give each cluster one job, with a name that starts with "planaria", and list
# each of its controllers there. Only the active one reports on the cluster, so most rules take the
# maximum over the job, whichever controller that is.
groups:
  - name: planaria
    rules:
      - alert: PlanariaNoActiveController
        expr: |
          max by (job) (planaria_active) == 0
          or max by (job) (up{job=~"planaria.*"}) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No controller is active
          description: Nothing is read, stored or repaired. Check the controllers and PostgreSQL.

      - alert: PlanariaControllerDown
        expr: up{job=~"planaria.*"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The controller at {{ $labels.instance }} does not answer
          description: Start it, or read its log.

      # The gauge is NaN unless the catalog is in PostgreSQL.
      - alert: PlanariaNoStandby
        expr: max by (job) (planaria_standbys) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: No standby could take over
          description: Start another controller with the same --catalog.

      - alert: PlanariaFrequentFailovers
        expr: max by (job) (changes(planaria_active[1h])) >= 4
        labels: { severity: warning }
        annotations:
          summary: The active controller keeps changing
          description: Check that controllers reach PostgreSQL and the nodes, or raise --lease.

      - alert: PlanariaCatchingUp
        expr: max by (job) (planaria_catching_up) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The controller has not heard what its nodes hold
          description: Requests get 503 until it has. Start the nodes, and check that they reach it.

      - alert: PlanariaObjectsLost
        expr: max by (job) (planaria_objects{state="lost"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Objects with fewer than k fragments: {{ $value }}"
          description: They recover if enough nodes return. Bring departed nodes back with their disks.

      - alert: PlanariaObjectsAtRisk
        expr: max by (job) (planaria_objects_at_risk) > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "Objects with just k fragments: {{ $value }}"
          description: One more departure would end them. See why with `planaria status`.

      - alert: PlanariaRepairsWaiting
        expr: max by (job) (planaria_objects{state="waiting"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Objects that wait for nodes: {{ $value }}"
          description: No node can take a fragment, or too few can help. Add nodes or room.

      - alert: PlanariaRepairsFailing
        expr: |
          sum by (job) (increase(planaria_repairs_failed_total[15m]))
          > sum by (job) (increase(planaria_repairs_total[15m]))
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: More repairs fail than succeed
          description: Check that nodes reach each other, and read the controller's log.

      # In a cluster of one zone every object is exposed, by design.
      - alert: PlanariaObjectsExposed
        expr: |
          max by (job) (planaria_exposed_objects) > 0
          and max by (job) (max_over_time(planaria_zones[1d])) > 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Objects that the loss of one zone would end: {{ $value }}"
          description: Bring back or add a zone, or give the smaller zones more nodes.

      - alert: PlanariaNodeNearlyFull
        expr: max by (job) (planaria_highest_fill) > 0.9
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The fullest node uses {{ $value | humanizePercentage }} of its room
          description: Add nodes or room, and leave --rebalance on.

      - alert: PlanariaNodeProblems
        expr: max by (job) (planaria_nodes_with_problems) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Nodes that are unfit, copied, out of inodes, flapping or slow: {{ $value }}"
          description: See what is wrong with each in `planaria status --nodes`.

      - alert: PlanariaDrainStalled
        expr: |
          max by (job) (planaria_nodes_draining) > 0
          and sum by (job) (increase(planaria_moves_total[15m])) == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A node is draining, and nothing moves
          description: A move waits for repairs, and for a node that has room and lacks the object.

      - alert: PlanariaVersionsSetAside
        expr: max by (job) (planaria_quarantined_versions) > 0
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "Versions that are set aside: {{ $value }}"
          description: Look at them with `planaria quarantine` before their time is up.
