//! Letting the gadget know that an app listens.

use jsonrpsee::{core::traits::IdProvider, types::SubscriptionId};
use pbft_gadget::Audience;
use sc_service::{config::RpcSubscriptionIdProvider, RandomStringSubscriptionId};
use sp_runtime::traits::Block as BlockT;
use std::fmt;

/// Tells the gadget of each subscription before it begins. Its id is all that the SDK asks the node for.
#[derive(Clone)]
pub(crate) struct Usher<B: BlockT> {
	pub audience: Audience<B>,
	/// The node's own, if it has one.
	pub ids: Option<Box<dyn RpcSubscriptionIdProvider>>,
}

impl<B: BlockT> RpcSubscriptionIdProvider for Usher<B> {}

impl<B: BlockT> IdProvider for Usher<B> {
	fn next_id(&self) -> SubscriptionId<'static> {
		// It waits for one import at most, and only while a node that started far behind has had no subscriber.
		futures::executor::block_on(tokio::task::unconstrained(self.audience.arrive()));
		self.ids
			.as_ref()
			.map_or_else(|| RandomStringSubscriptionId::new(16).next_id(), |it| it.next_id())
	}
}

impl<B: BlockT> fmt::Debug for Usher<B> {
	fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
		formatter.write_str("Usher")
	}
}
