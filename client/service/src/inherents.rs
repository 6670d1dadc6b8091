//! The inherent data of authors and of the import queue.

use pbft_gadget::Link;
use sp_consensus_aura::{inherents::InherentDataProvider as SlotProvider, SlotDuration};
use sp_inherents::{Error, InherentData, InherentDataProvider, InherentIdentifier};
use sp_runtime::traits::Block as BlockT;
use std::sync::Arc;

/// It takes the parent.
type Source<B> = Arc<dyn Fn(<B as BlockT>::Hash) -> Box<dyn InherentDataProvider> + Send + Sync>;
type Providers = (SlotProvider, sp_timestamp::InherentDataProvider, Others);

pub(crate) fn boxed<B: BlockT, T: InherentDataProvider + 'static>(
	provider: impl Fn(B::Hash) -> T + Send + Sync + 'static,
) -> Source<B> {
	Arc::new(move |parent| Box::new(provider(parent)))
}

#[derive(Clone)]
pub(crate) struct Inherents<B: BlockT> {
	pub authored: Vec<Source<B>>,
	pub checked: Vec<Source<B>>,
	slot_duration: SlotDuration,
}

impl<B: BlockT> Inherents<B> {
	pub fn new(link: &Link<B>, slot_duration: SlotDuration) -> Self {
		let (own, recoveries) = (link.inherents(), link.recoveries());
		Self {
			authored: vec![boxed::<B, _>(move |_| own.clone())],
			checked: vec![boxed::<B, _>(move |_| recoveries.clone())],
			slot_duration,
		}
	}

	pub fn to_author(&self, parent: B::Hash) -> Providers {
		self.now(&self.authored, parent)
	}

	pub fn to_check(&self, parent: B::Hash) -> Providers {
		self.now(&self.checked, parent)
	}

	fn now(&self, sources: &[Source<B>], parent: B::Hash) -> Providers {
		let time = sp_timestamp::InherentDataProvider::from_system_time();
		let slot = SlotProvider::from_timestamp_and_slot_duration(*time, self.slot_duration);
		(slot, time, Others(sources.iter().map(|source| source(parent)).collect()))
	}
}

pub(crate) struct Others(Vec<Box<dyn InherentDataProvider>>);

#[async_trait::async_trait]
impl InherentDataProvider for Others {
	async fn provide_inherent_data(&self, data: &mut InherentData) -> Result<(), Error> {
		for provider in &self.0 {
			provider.provide_inherent_data(data).await?;
		}
		Ok(())
	}

	async fn try_handle_error(
		&self,
		name: &InherentIdentifier,
		error: &[u8],
	) -> Option<Result<(), Error>> {
		for provider in &self.0 {
			if let Some(verdict) = provider.try_handle_error(name, error).await {
				return Some(verdict);
			}
		}
		None
	}
}
