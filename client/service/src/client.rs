//! Names for what the SDK asks of a client and of Aura's keys.

use codec::Codec;
use pbft_primitives::PbftApi;
use sc_client_api::{
	AuxStore, BlockBackend, BlockOf, BlockchainEvents, ExecutorProvider, Finalizer, LockImportRun,
	ProofProvider, StorageProvider, UsageProvider,
};
use sc_consensus::BlockImport;
use sc_service::TFullBackend;
use sp_api::{CallApiAt, ProvideRuntimeApi};
use sp_block_builder::BlockBuilder;
use sp_blockchain::{HeaderBackend, HeaderMetadata};
use sp_consensus::block_validation::Chain;
use sp_consensus_aura::AuraApi;
use sp_core::Pair;
use sp_runtime::{
	app_crypto::AppPublic,
	traits::{Block as BlockT, BlockIdTo, Member},
};
use sp_transaction_pool::runtime_api::TaggedTransactionQueue;

/// Declares a trait that every type with these bounds has.
macro_rules! alias {
	($(#[$doc:meta])* $name:ident<$($parameter:ident: $kind:path),*>: $($bounds:tt)*) => {
		$(#[$doc])*
		pub trait $name<$($parameter: $kind),*>: $($bounds)* {}
		impl<$($parameter: $kind,)* T: $($bounds)*> $name<$($parameter),*> for T {}
	};
}

alias! {
	/// Any of the key pairs in `sp_consensus_aura`.
	AuraPair<>: Pair<Public: AppPublic + Member, Signature: TryFrom<Vec<u8>> + Member + Codec>
		+ Send + Sync + 'static
}

alias! {
	/// `sc_service::TFullClient`, for a runtime with the usual APIs, Aura's and [`PbftApi`].
	FullClient<P: AuraPair, B: BlockT>:
		ProvideRuntimeApi<B, Api: PbftApi<B> + AuraApi<B, P::Public> + BlockBuilder<B>
			+ TaggedTransactionQueue<B> + sp_api::Metadata<B> + sp_session::SessionKeys<B>>
		+ HeaderBackend<B> + HeaderMetadata<B, Error = sp_blockchain::Error>
		+ BlockBackend<B> + BlockIdTo<B, Error = sp_blockchain::Error> + BlockOf<Type = B> + Chain<B>
		+ BlockImport<B, Error = sp_consensus::Error> + BlockchainEvents<B>
		+ Finalizer<B, TFullBackend<B>> + LockImportRun<B, TFullBackend<B>>
		+ StorageProvider<B, TFullBackend<B>> + ProofProvider<B> + AuxStore
		+ CallApiAt<B> + ExecutorProvider<B> + UsageProvider<B> + 'static
}
