//! Prometheus metrics. `docs/monitoring.md` lists them.

use crate::{Handle, Role};
use sp_core::crypto::Ss58Codec;
use sp_runtime::traits::Block as BlockT;
use substrate_prometheus_endpoint::{
	prometheus::{
		core::{Collector, Desc},
		exponential_buckets,
		proto::MetricFamily,
		Gauge, GaugeVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, Opts,
	},
	PrometheusError, Registry,
};

/// What is counted as it happens, whether or not anyone scrapes it.
#[derive(Clone)]
pub(crate) struct Metrics {
	pub finality_latency: Histogram,
	pub journal_sync: Histogram,
	pub view_changes: IntCounter,
	pub rejected: IntCounterVec,
	pub sent: IntCounterVec,
}

impl Metrics {
	pub fn new() -> Result<Self, PrometheusError> {
		let seconds = |name, help| {
			// From half a millisecond to a minute.
			let buckets = exponential_buckets(0.0005, 2.0, 18)?;
			Histogram::with_opts(HistogramOpts::new(name, help).buckets(buckets))
		};
		let counters = |name, help, label| IntCounterVec::new(Opts::new(name, help), &[label]);
		let metrics = Self {
			finality_latency: seconds(
				"pbft_finality_latency_seconds",
				"From the start of a new block's import to its finality",
			)?,
			journal_sync: seconds("pbft_journal_sync_seconds", "One synced write of the journal")?,
			view_changes: IntCounter::new("pbft_view_changes_total", "Views that this node left")?,
			rejected: counters("pbft_rejected_messages_total", "Peers' bad packets", "reason")?,
			sent: counters("pbft_sent_messages_total", "Packets sent, once for each peer", "kind")?,
		};
		// A counter that appears with its first event has no rate for that event.
		for reason in ["malformed", "invalid", "flooding"] {
			metrics.rejected.with_label_values(&[reason]);
		}
		Ok(metrics)
	}

	pub fn register<B: BlockT>(
		&self,
		registry: &Registry,
		handle: Handle<B>,
	) -> Result<(), PrometheusError> {
		let collectors: [Box<dyn Collector>; 6] = [
			Box::new(self.finality_latency.clone()),
			Box::new(self.journal_sync.clone()),
			Box::new(self.view_changes.clone()),
			Box::new(self.rejected.clone()),
			Box::new(self.sent.clone()),
			Box::new(State { gauges: Gauges::new()?, handle }),
		];
		collectors.into_iter().try_for_each(|collector| registry.register(collector))
	}
}

const GAUGES: [(&str, &str); 9] = [
	("pbft_epoch", "The epoch that this node follows"),
	("pbft_view", "The view that it is in or is changing to"),
	("pbft_finalized_height", "Its finalized block"),
	("pbft_lag_blocks", "How far its best block is above that"),
	("pbft_stall_seconds", "How long finality has been stalled, or 0"),
	("pbft_voting", "1 if it votes"),
	("pbft_recovering", "1 if it stands down because its journal is missing or behind"),
	("pbft_journal_failed", "1 if it has stopped voting because it cannot write its journal"),
	(
		"pbft_clock_offset_seconds",
		"How far its clock is ahead of the voters', or 0 if it cannot tell",
	),
];

struct Gauges {
	plain: Vec<Gauge>,
	voters: GaugeVec,
	linked: GaugeVec,
}

impl Gauges {
	fn new() -> Result<Self, PrometheusError> {
		let plain = GAUGES.iter().map(|&(name, help)| Gauge::new(name, help));
		let voters = Opts::new("pbft_voter_height", "The latest vote seen from each voter");
		let voters = GaugeVec::new(voters, &["voter", "phase"])?;
		let linked = Opts::new("pbft_voter_linked", "1 for each voter that it is or has a link to");
		let linked = GaugeVec::new(linked, &["voter"])?;
		Ok(Self { plain: plain.collect::<Result<_, _>>()?, voters, linked })
	}

	fn all(&self) -> impl Iterator<Item = &dyn Collector> {
		let by_voter = [&self.voters, &self.linked].map(|it| it as &dyn Collector);
		self.plain.iter().map(|it| it as &dyn Collector).chain(by_voter)
	}
}

/// What is read from the latest snapshot at each scrape, which costs the vote task nothing.
struct State<B: BlockT> {
	gauges: Gauges,
	handle: Handle<B>,
}

impl<B: BlockT> Collector for State<B> {
	fn desc(&self) -> Vec<&Desc> {
		self.gauges.all().flat_map(Collector::desc).collect()
	}

	fn collect(&self) -> Vec<MetricFamily> {
		// Each scrape fills gauges of its own, so past voters drop out and scrapes do not race.
		let (Some(snapshot), Ok(gauges)) = (self.handle.snapshot(), Gauges::new()) else {
			return Vec::new();
		};
		let (report, finalized) = (&snapshot.report, self.handle.finality().block.number);
		let values: [f64; GAUGES.len()] = [
			report.epoch.into(),
			report.view as f64,
			finalized as f64,
			report.head.number.saturating_sub(finalized) as f64,
			report.stall.as_ref().map_or(0.0, |stall| stall.duration_ms as f64 / 1000.0),
			(report.role == Role::Voter).into(),
			(report.role == Role::Recovering).into(),
			snapshot.journal_failure.is_some().into(),
			snapshot.clock_offset_ms.unwrap_or(0) as f64 / 1000.0,
		];
		gauges.plain.iter().zip(values).for_each(|(gauge, value)| gauge.set(value));
		for (key, voter) in snapshot.voters.iter().zip(&report.voters) {
			for (phase, vote) in [("prepare", voter.prepare), ("commit", voter.commit)] {
				let height = vote.map_or(0, |vote| vote.target.number);
				gauges.voters.with_label_values(&[&key.to_ss58check(), phase]).set(height as f64);
			}
		}
		for (key, &is_linked) in snapshot.voters.iter().zip(&snapshot.linked) {
			gauges.linked.with_label_values(&[&key.to_ss58check()]).set(is_linked.into());
		}
		gauges.all().flat_map(Collector::collect).collect()
	}
}
