# Prometheus alert rules for a Clinch node with 500 ms blocks. List this file under `rule_files`.
groups:
  - name: clinch
    rules:
      - alert: FinalityStalled
        expr: pbft_stall_seconds > 15
        labels: { severity: critical }
        annotations:
          summary: Nothing has become final on {{ $labels.instance }} for {{ $value }} s.
          description: The live page and pbft_status name the cause and the missing voters.
      - alert: NothingNewIsFinal
        expr: changes(pbft_finalized_height[2m]) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The finalized block of {{ $labels.instance }} stands still.
          description: Unless finality is stalled too, the node gets no blocks. Check its peers.
      - alert: ProductionAboutToSlow
        expr: pbft_lag_blocks > 512
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} blocks are not final. Production slows at 1,024 and stops at 4,000."
      - alert: JournalFailed
        expr: pbft_journal_failed == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write its vote journal, and has stopped voting."
          description: Repair the disk and restart the node. Do not delete the journal.
      - alert: VoterRecovering
        expr: pbft_recovering == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has lost its journal, or another node has its key."
      - alert: ClockWrong
        expr: abs(pbft_clock_offset_seconds) > 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The clock of {{ $labels.instance }} is {{ $value }} s off.
          description: Check its NTP service. From 2 s on, it authors no blocks.
      - alert: VoterAbsent
        # Only a voter's node hears every voter.
        expr: >
          max without (phase) (pbft_voter_height) + 300 < on (job, instance) group_left pbft_finalized_height
          and on (job, instance) pbft_voting == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} sees no votes from {{ $labels.voter }}."
      - alert: FinalitySlow
        expr: histogram_quantile(0.5, rate(pbft_finality_latency_seconds_bucket[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Half of the blocks take over {{ $value | humanizeDuration }} to become final.
      - alert: FrequentViewChanges
        expr: increase(pbft_view_changes_total[10m]) > 5
        labels: { severity: warning }
        annotations:
          summary: Views keep failing. A producer's clock or links may be bad.
      - alert: JournalSlow
        expr: histogram_quantile(0.9, rate(pbft_journal_sync_seconds_bucket[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The journal's disk on {{ $labels.instance }} delays each vote.
      - alert: PeersMisbehave
        expr: rate(pbft_rejected_messages_total[5m]) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Peers keep sending {{ $labels.instance }} packets that are {{ $labels.reason }}.
