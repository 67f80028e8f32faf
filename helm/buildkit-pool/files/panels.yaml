# The dashboard's panels, three to a row. `queries` maps each legend to its query.
- title: Builds that ran at home
  description: Of the repeat builds, the share that found the builder with their cache.
  unit: percentunit
  queries:
    at home: >-
      sum(rate(bkpool_builds_total{pool="$pool",placement="home"}[$__rate_interval]))
      / sum(rate(bkpool_builds_total{pool="$pool",placement!~"new|none"}[$__rate_interval]))
- title: Cached steps
  unit: percentunit
  queries:
    cached: >-
      sum(rate(bkpool_build_steps_total{pool="$pool",cached="true"}[$__rate_interval]))
      / sum(rate(bkpool_build_steps_total{pool="$pool"}[$__rate_interval]))
- title: Builds per minute, by placement
  unit: short
  queries:
    '{{placement}}': 60 * sum by (placement) (rate(bkpool_builds_total{pool="$pool"}[$__rate_interval]))
- title: Length of builds
  unit: s
  queries:
    median: histogram_quantile(0.5, sum by (le) (rate(bkpool_build_duration_seconds_bucket{pool="$pool"}[$__rate_interval])))
    95th percentile: histogram_quantile(0.95, sum by (le) (rate(bkpool_build_duration_seconds_bucket{pool="$pool"}[$__rate_interval])))
- title: Wait for a builder
  unit: s
  queries:
    95th percentile: histogram_quantile(0.95, sum by (le) (rate(bkpool_build_wait_seconds_bucket{pool="$pool"}[$__rate_interval])))
- title: Running and waiting builds
  unit: short
  queries:
    '{{builder}}': sum by (builder) (bkpool_builds_running{pool="$pool"})
    'waiting {{group}}': sum by (group) (bkpool_builds_waiting{pool="$pool"})
- title: Builders
  unit: short
  queries:
    '{{state}} {{group}}': max by (state, group) (bkpool_pool_builders{pool="$pool"})
- title: Share of each volume in use
  unit: percentunit
  queries:
    '{{builder}}': >-
      max by (builder, group) (bkpool_builder_cache_bytes{pool="$pool"})
      / on (group) group_left max by (group) (bkpool_pool_volume_bytes{pool="$pool"})
- title: Cache mounts
  unit: bytes
  queries:
    '{{builder}}': max by (builder) (bkpool_builder_cache_mount_bytes{pool="$pool"})
- title: Refusals and remote cache failures per minute
  unit: short
  queries:
    'refused: {{reason}}': 60 * sum by (reason) (rate(bkpool_refusals_total{pool="$pool"}[$__rate_interval]))
    'failed {{operation}}': 60 * sum by (operation) (rate(bkpool_remote_cache_failures_total{pool="$pool"}[$__rate_interval]))
- title: Time until certificates expire
  unit: s
  queries:
    '{{certificate}}': min by (certificate) (bkpool_pool_certificate_expiry_timestamp_seconds{pool="$pool"}) - time()
- title: Reconciles per minute, of all pools
  unit: short
  queries:
    '{{outcome}}': 60 * sum by (outcome) (rate(bkpool_reconciles_total[$__rate_interval]))
