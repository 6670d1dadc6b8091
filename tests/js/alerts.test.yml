# For `promtool test rules`: a healthy node fires nothing, and a sick one fires each alert.
rule_files: [../../docs/alerts.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - { series: 'pbft_finalized_height{instance="well"}', values: 1000+30x80 }
      - { series: 'pbft_voter_height{instance="well",voter="a",phase="prepare"}', values: 1000+30x80 }
      - { series: 'pbft_voter_height{instance="well",voter="a",phase="commit"}', values: 0x80 }
      - { series: 'pbft_voting{instance="well"}', values: 1x80 }
      - { series: 'pbft_stall_seconds{instance="well"}', values: 0x80 }
      - { series: 'pbft_lag_blocks{instance="well"}', values: 1x80 }
      - { series: 'pbft_clock_offset_seconds{instance="well"}', values: 0.3x80 }
      - { series: 'pbft_recovering{instance="well"}', values: 0x80 }
      - { series: 'pbft_journal_failed{instance="well"}', values: 0x80 }
      - { series: 'pbft_view_changes_total{instance="well"}', values: 0x40 1x40 }
      - { series: 'pbft_rejected_messages_total{instance="well",reason="invalid"}', values: 0x80 }
      - { series: 'pbft_finality_latency_seconds_bucket{instance="well",le="0.128"}', values: 0+30x80 }
      - { series: 'pbft_finality_latency_seconds_bucket{instance="well",le="+Inf"}', values: 0+30x80 }
      - { series: 'pbft_journal_sync_seconds_bucket{instance="well",le="0.008"}', values: 0+90x80 }
      - { series: 'pbft_journal_sync_seconds_bucket{instance="well",le="+Inf"}', values: 0+90x80 }

      - { series: 'pbft_finalized_height{instance="sick"}', values: 1000x80 }
      - { series: 'pbft_voter_height{instance="sick",voter="a",phase="prepare"}', values: 10x80 }
      - { series: 'pbft_voting{instance="sick"}', values: 1x80 }
      - { series: 'pbft_stall_seconds{instance="sick"}', values: 0+15x80 }
      - { series: 'pbft_lag_blocks{instance="sick"}', values: 0+30x80 }
      - { series: 'pbft_clock_offset_seconds{instance="sick"}', values: -1.5x80 }
      - { series: 'pbft_recovering{instance="sick"}', values: 1x80 }
      - { series: 'pbft_journal_failed{instance="sick"}', values: 1x80 }
      - { series: 'pbft_view_changes_total{instance="sick"}', values: 0+1x80 }
      - { series: 'pbft_rejected_messages_total{instance="sick",reason="invalid"}', values: 0+30x80 }
      - { series: 'pbft_finality_latency_seconds_bucket{instance="sick",le="2.048"}', values: 0x80 }
      - { series: 'pbft_finality_latency_seconds_bucket{instance="sick",le="+Inf"}', values: 0+30x80 }
      - { series: 'pbft_journal_sync_seconds_bucket{instance="sick",le="0.512"}', values: 0x80 }
      - { series: 'pbft_journal_sync_seconds_bucket{instance="sick",le="+Inf"}', values: 0+90x80 }
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 20m
        exp_samples: [{ labels: '{instance="sick"}', value: 11 }]
