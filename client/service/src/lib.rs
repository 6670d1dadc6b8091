//! One entry point for a node whose blocks Aura authors and PBFT finalizes.
//!
//! [`Clinch::new`] takes what `sc_service::new_full_parts` has made, and [`Clinch::start`] does the rest: the import
//! queue, the transaction pool, the network, the gadget, the RPC server and Aura. `tests/example` in the repository is
//! a whole node that is wired this way.

#![warn(missing_docs)]
// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

mod author;
mod checks;
mod client;
mod inherents;
mod stack;
mod start;
mod sync;
pub mod tasks;
mod transactions;
mod usher;

pub use checks::check;
pub use client::{AuraPair, FullClient};
pub use start::{Pool, Running};
pub use transactions::build_network;

use inherents::Inherents;
use pbft_gadget::{aura, switch::Predecessor, Link, PbftBlockImport};
use pbft_primitives::Recovery;
use sc_consensus::{BasicQueue, BlockImport, DefaultImportQueue};
use sc_consensus_aura::{BuildVerifierParams, CheckForEquivocation};
use sc_network::{config::FullNetworkConfiguration, NetworkBackend, NotificationMetrics};
use sc_service::{Configuration, Error, TFullBackend, TaskManager};
use sc_telemetry::Telemetry;
use sp_consensus_aura::SlotDuration;
use sp_inherents::InherentDataProvider;
use sp_runtime::{traits::Block as BlockT, ConsensusEngineId};
use stack::Stack;
use std::{future::ready, marker::PhantomData, sync::Arc};

/// What a node may choose. The default suits a chain with Clinch from genesis.
#[non_exhaustive]
pub struct Options<B: BlockT> {
	/// The operator's choices, if they are not [the usual ones](pbft_gadget::Config::new).
	pub gadget: Option<pbft_gadget::Config>,
	/// The [recovery](pbft_gadget::recovery) records that the node follows.
	pub recoveries: Vec<Recovery<B::Hash>>,
	/// Where to report to.
	pub telemetry: Option<Telemetry>,
	/// The gadget that the chain began with. `pbft-switch` sets it to GRANDPA.
	pub predecessor: Option<Predecessor<B>>,
}

impl<B: BlockT> Default for Options<B> {
	fn default() -> Self {
		Self { gadget: None, recoveries: Vec::new(), telemetry: None, predecessor: None }
	}
}

/// A node that is yet to start. `P` is the authors' key pair.
pub struct Clinch<P, B: BlockT, C> {
	client: Arc<C>,
	backend: Arc<TFullBackend<B>>,
	import: PbftBlockImport<B>,
	link: Link<B>,
	stack: Stack<B>,
	stacking: checks::Stacking,
	inherents: Inherents<B>,
	slot_duration: SlotDuration,
	gadget: Option<pbft_gadget::Config>,
	telemetry: Option<Telemetry>,
	pair: PhantomData<fn() -> P>,
}

fn failed(error: impl std::error::Error + Send + Sync + 'static) -> Error {
	Error::Application(Box::new(error))
}

impl<P: AuraPair, B: BlockT, C: FullClient<P, B>> Clinch<P, B, C> {
	/// It opens no port and starts no task.
	pub fn new(
		client: Arc<C>,
		backend: Arc<TFullBackend<B>>,
		options: Options<B>,
	) -> Result<Self, Error> {
		let Options { gadget, recoveries, telemetry, predecessor } = options;
		let slot_duration = sc_consensus_aura::slot_duration::<P::Public, _, _>(&*client)?;
		let slots = aura::slots::<P, _, _>(client.clone()).map_err(failed)?;
		let (import, link) = pbft_gadget::block_import_after(
			predecessor,
			client.clone(),
			backend.clone(),
			slots,
			recoveries,
		)
		.map_err(failed)?;
		Ok(Self {
			stack: Stack::new(import.clone()),
			stacking: Default::default(),
			inherents: Inherents::new(&link, slot_duration),
			pair: PhantomData,
			client,
			backend,
			import,
			link,
			slot_duration,
			gadget,
			telemetry,
		})
	}

	/// The gadget's import, for the node to stack its own on. It must then call [`Self::set_stack`].
	pub fn import(&mut self) -> PbftBlockImport<B> {
		self.stacking.is_lent = true;
		self.import.clone()
	}

	/// Has every block go through this import: authored, synced or restored from the journal. `engines` are those
	/// whose justifications it takes off the blocks, such as BEEFY's; see [`Link::set_stack`].
	pub fn set_stack(
		&mut self,
		outermost: impl BlockImport<B, Error = sp_consensus::Error> + Send + Sync + 'static,
		engines: &[ConsensusEngineId],
	) {
		(self.stack, self.stacking.is_named) = (Stack::new(outermost), true);
		self.link.set_stack(self.stack.clone(), engines);
	}

	/// Adds inherent data to the slot, the time and Clinch's, for authoring and for checking a child of the given block.
	pub fn add_inherents<T: InherentDataProvider + 'static>(
		&mut self,
		provider: impl Fn(B::Hash) -> T + Send + Sync + 'static,
	) {
		let provider = inherents::boxed::<B, _>(provider);
		self.inherents.checked.push(provider.clone());
		self.inherents.authored.push(provider);
	}

	/// The same, for authoring alone.
	pub fn add_authors_inherents<T: InherentDataProvider + 'static>(
		&mut self,
		provider: impl Fn(B::Hash) -> T + Send + Sync + 'static,
	) {
		self.inherents.authored.push(inherents::boxed::<B, _>(provider));
	}

	/// The gadget's link, for its handle and for other engines.
	pub fn link(&self) -> &Link<B> {
		&self.link
	}

	/// For the commands of [`pbft_gadget::recovery`].
	pub fn into_link(self) -> Link<B> {
		self.link
	}

	/// The chain's.
	pub fn slot_duration(&self) -> SlotDuration {
		self.slot_duration
	}

	/// An import queue, for commands such as `import-blocks`. [`Self::start`] makes its own.
	pub fn import_queue(
		&self,
		config: &Configuration,
		tasks: &TaskManager,
	) -> Result<DefaultImportQueue<B>, Error> {
		self.stacking.check()?;
		let inherents = self.inherents.clone();
		let verifier = sc_consensus_aura::build_verifier::<P, _, _, _>(BuildVerifierParams {
			client: self.client.clone(),
			create_inherent_data_providers: move |parent, ()| ready(Ok(inherents.to_check(parent))),
			// The gadget does that, and has the offender slashed.
			check_for_equivocation: CheckForEquivocation::No,
			compatibility_mode: Default::default(),
			telemetry: self.telemetry.as_ref().map(Telemetry::handle),
		});
		Ok(BasicQueue::new(
			aura::patient::<P, _, _>(verifier, self.client.clone(), &self.link).map_err(failed)?,
			Box::new(self.stack.clone()),
			Some(Box::new(self.import.clone())),
			&tasks::Graceful(tasks.spawn_essential_handle()),
			config.prometheus_registry(),
		))
	}
}

/// Whether a node with this configuration votes, if it has a voter's key.
pub fn votes(config: &Configuration) -> bool {
	config.role.is_authority() && !config.disable_grandpa
}

/// A network that is yet to be built, for [`Clinch::start`]. The node may add protocols of its own.
pub fn network<B: BlockT, N: NetworkBackend<B, B::Hash>>(
	config: &Configuration,
) -> (FullNetworkConfiguration<B, B::Hash, N>, NotificationMetrics) {
	let registry = config.prometheus_registry();
	let network = FullNetworkConfiguration::new(&config.network, registry.cloned());
	(network, N::register_notification_metrics(registry))
}
