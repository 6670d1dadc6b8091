//! A node with both gadgets, for a chain that switches from GRANDPA to Clinch. `docs/switching.md` in the repository
//! has the steps.
//!
//! [`Switching`] is a [`Clinch`] that leaves finality to GRANDPA up to the switch block. Keep it after the switch:
//! newcomers verify the chain's first part with it.

#![warn(missing_docs)]
// The SDK's error types are large, and its traits dictate them.
#![allow(clippy::result_large_err)]

mod hard_forks;
mod rpc;
mod signs;
mod voter;

pub use rpc::{Status, SwitchApiServer, SwitchProof, Validator};

use jsonrpsee::RpcModule;
use pallet_pbft_switch::SwitchApi;
use pbft_gadget::switch::Predecessor;
use pbft_service::{AuraPair, Clinch, FullClient, Options, Pool, Running};
use sc_consensus::{BlockImport, LongestChain};
use sc_consensus_grandpa::{
	self as grandpa, AuthoritySetHardFork, BlockNumberOps, GrandpaApi, LinkHalf, SharedVoterState,
};
use sc_network::{config::FullNetworkConfiguration, NetworkBackend, NotificationMetrics};
use sc_rpc::SubscriptionTaskExecutor;
use sc_service::{Configuration, Error, KeystoreContainer, TFullBackend, TaskManager};
use sc_telemetry::{Telemetry, TelemetryHandle};
use sc_transaction_pool_api::OffchainTransactionPoolFactory;
use sp_runtime::traits::{Block as BlockT, NumberFor};
use std::{
	ops::{Deref, DerefMut},
	sync::Arc,
	time::Duration,
};

/// GRANDPA's own, as `sc_consensus_grandpa::block_import` gives it.
pub type GrandpaLink<B, C> = LinkHalf<B, C, LongestChain<TFullBackend<B>, B>>;

/// What the node has given GRANDPA so far. The default is that of most chains.
#[non_exhaustive]
pub struct Grandpa<B: BlockT> {
	/// The distance between stored justifications, in blocks.
	pub justification_period: u32,
	/// GRANDPA's T.
	pub gossip_duration: Duration,
	/// Makes the chain's corrections to its authority sets, which its import and its warp proofs each take.
	pub hard_forks: fn() -> Vec<AuthoritySetHardFork<B>>,
}

impl<B: BlockT> Default for Grandpa<B> {
	fn default() -> Self {
		let gossip_duration = Duration::from_millis(333);
		Self { justification_period: 512, gossip_duration, hard_forks: Vec::new }
	}
}

/// A node with both gadgets that is yet to start. It has all methods of [`Clinch`].
pub struct Switching<P, B: BlockT, C> {
	clinch: Clinch<P, B, C>,
	client: Arc<C>,
	settings: Grandpa<B>,
	link: GrandpaLink<B, C>,
	telemetry: Option<TelemetryHandle>,
}

impl<P, B, C> Switching<P, B, C>
where
	P: AuraPair,
	B: BlockT<Hash: Unpin, Header: Unpin>,
	NumberFor<B>: BlockNumberOps,
	C: FullClient<P, B, Api: GrandpaApi<B> + SwitchApi<B>>,
	for<'a> &'a C: BlockImport<B, Error = sp_consensus::Error>,
{
	/// The runtime on the chain may still lack Clinch's pallets.
	pub fn new(
		client: Arc<C>,
		backend: Arc<TFullBackend<B>>,
		mut options: Options<B>,
		settings: Grandpa<B>,
	) -> Result<Self, Error> {
		let telemetry = options.telemetry.as_ref().map(Telemetry::handle);
		let (import, link) = grandpa::block_import_with_authority_set_hard_forks(
			client.clone(),
			settings.justification_period,
			&client,
			LongestChain::new(backend.clone()),
			(settings.hard_forks)(),
			telemetry.clone(),
		)?;
		let sets = link.shared_authority_set().clone();
		let warp = grandpa::warp_proof::NetworkProvider::new(
			backend.clone(),
			sets,
			(settings.hard_forks)(),
		);
		let warp = hard_forks::Wary::new(warp, &*client, (settings.hard_forks)())?;
		options.predecessor =
			Some(Predecessor::new(grandpa::GRANDPA_ENGINE_ID, import, Arc::new(warp)));
		let clinch = Clinch::new(client.clone(), backend, options)?;
		Ok(Self { clinch, client, settings, link, telemetry })
	}

	/// For GRANDPA's RPC methods. Give those an empty `SharedVoterState`.
	pub fn grandpa(&self) -> &GrandpaLink<B, C> {
		&self.link
	}

	/// For a node that is not to start, such as that of a recovery's command.
	pub fn into_clinch(self) -> Clinch<P, B, C> {
		self.clinch
	}

	/// [`Clinch::start`], with GRANDPA's protocol and voter, the signs of G2 and the methods of [`SwitchApiServer`].
	pub fn start<N: NetworkBackend<B, B::Hash>>(
		self,
		config: Configuration,
		tasks: &mut TaskManager,
		keystore: &KeystoreContainer,
		(mut network, metrics): (FullNetworkConfiguration<B, B::Hash, N>, NotificationMetrics),
		rpc: impl Fn(Arc<Pool<B, C>>, SubscriptionTaskExecutor) -> Result<RpcModule<()>, Error>
			+ 'static,
	) -> Result<Running<B, Pool<B, C>>, Error> {
		let Self { mut clinch, client, settings, link, telemetry } = self;
		let protocol =
			grandpa::protocol_standard_name(&client.info().genesis_hash, &config.chain_spec);
		let (set, notifications) = grandpa::grandpa_peers_set_config::<B, N>(
			protocol.clone(),
			metrics.clone(),
			network.peer_store_handle(),
		);
		network.add_notification_protocol(set);

		let (switch, finality) = (clinch.link().switch(), clinch.link().handle());
		let keys = pbft_service::votes(&config).then(|| keystore.keystore());
		if let Some(keys) = keys.clone() {
			clinch.add_authors_inherents(move |parent| signs::offer(&finality, &*keys, parent));
		}
		let voting = grandpa::Config {
			gossip_duration: settings.gossip_duration,
			justification_generation_period: settings.justification_period,
			name: Some(config.network.node_name.clone()),
			observer_enabled: false,
			keystore: keys,
			local_role: config.role,
			telemetry: telemetry.clone(),
			protocol_name: protocol.clone(),
		};
		let registry = config.prometheus_registry().cloned();

		let methods = rpc::Methods { client, switch: switch.clone() };
		let running =
			clinch.start(config, tasks, keystore, (network, metrics), move |pool, it| {
				let mut module = rpc(pool, it)?;
				module
					.merge(methods.clone().into_rpc())
					.map_err(|it| Error::Application(it.into()))?;
				Ok(module)
			})?;

		let (lent, returned) = voter::lend(notifications);
		let voter = switch.may_vote_before().then(|| {
			grandpa::run_grandpa_voter(grandpa::GrandpaParams {
				config: voting,
				link,
				network: running.network.clone(),
				sync: running.sync.clone(),
				notification_service: lent,
				voting_rule: grandpa::VotingRulesBuilder::default().build(),
				prometheus_registry: registry,
				// Whoever shared it would keep the stopped voter's queues alive.
				shared_voter_state: SharedVoterState::empty(),
				telemetry,
				offchain_tx_pool_factory: OffchainTransactionPoolFactory::new(running.pool.clone()),
			})
		});
		let task = voter::run(voter.transpose()?, switch, returned, running.network.clone());
		tasks.spawn_essential_handle().spawn_blocking("grandpa-voter", None, task);
		Ok(running)
	}
}

impl<P, B: BlockT, C> Deref for Switching<P, B, C> {
	type Target = Clinch<P, B, C>;

	fn deref(&self) -> &Self::Target {
		&self.clinch
	}
}

impl<P, B: BlockT, C> DerefMut for Switching<P, B, C> {
	fn deref_mut(&mut self) -> &mut Self::Target {
		&mut self.clinch
	}
}
