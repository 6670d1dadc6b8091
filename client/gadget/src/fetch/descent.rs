//! Fetching the headers that tie the gap below a warp to a block that the predecessor has finalized (G5).

use super::{history::Proved, Asker};
use crate::{chain::Chain, network::reputation, BlockRef};
use pbft_core::host::{Answer, Penalty, Request, Trail};
use pbft_primitives::Height;
use sp_runtime::{traits::Block as BlockT, SaturatedConversion};
use std::time::{Duration, Instant};
use tokio::sync::Mutex;

/// A peer that answers slowly, or with few headers, holds the others up for this long.
const TURN: Duration = Duration::from_secs(5);

/// One way down at a time, since all begin alike.
pub(super) struct Descent<B: BlockT>(Mutex<Option<Trail<B::Hash>>>);

impl<B: BlockT> Default for Descent<B> {
	fn default() -> Self {
		Self(Mutex::new(None))
	}
}

impl<B: BlockT> Descent<B> {
	/// The blocks from this height up, as far as one answer goes. `None` if the peers do not lead there.
	pub async fn reach(
		&self,
		chain: &Chain<B>,
		asker: &Asker<B>,
		switch: Option<BlockRef<B>>,
		number: Height,
	) -> Option<Proved<B>> {
		let mut trail = self.0.lock().await;
		let gap = chain.gap()?;
		if chain.history.borrow().has_proved(number) || !gap.contains(&number) {
			return Some(Proved::<B>::default());
		}
		// The warp may have ended before the switch.
		let top = switch.filter(|it| it.number <= *gap.end()).or_else(|| {
			let hash = chain.database.hash((gap.end() + 1).saturated_into()).ok()??;
			Some(BlockRef::<B> { number: gap.end() + 1, hash })
		})?;
		let trail = trail.get_or_insert_with(|| Trail::new(top));
		trail.pass(*gap.start());
		for peer in asker.peers().await {
			let since = Instant::now();
			while since.elapsed() < TURN {
				let from = trail.nearest(number)?;
				let request = Request::Headers(from.hash, number);
				let Some(bytes) = asker.ask(peer, &request).await else { break };
				let blocks = match Answer::<B>::read(&request, &bytes) {
					Answer::None => break,
					Answer::Headers(headers) => trail.descend(from, &headers),
					_ => None,
				};
				let Some(blocks) = blocks else {
					asker.network.report_peer(peer, reputation(Penalty::Invalid));
					break;
				};
				if blocks.iter().any(|it| it.number == number) {
					return Some((Some(peer), blocks));
				}
			}
		}
		None
	}
}
