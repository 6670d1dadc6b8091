//! Keeping the blocks of GRANDPA's hard forks from passing for proved.

use pbft_primitives::Signal;
use sc_consensus_grandpa::AuthoritySetHardFork;
use sc_network_sync::strategy::warp::{
	EncodedProof, VerificationResult, Verifier, WarpSyncProvider,
};
use sp_blockchain::HeaderBackend;
use sp_runtime::traits::{Block as BlockT, Header as _};

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// GRANDPA's warp verifier takes such a block on trust, and yet returns the justification that a peer has attached.
/// This leaves that out.
pub(crate) struct Wary<T, Hash> {
	inner: T,
	trusted: Vec<Hash>,
}

impl<T, Hash: Copy> Wary<T, Hash> {
	pub fn new<B: BlockT<Hash = Hash>>(
		inner: T,
		client: &impl HeaderBackend<B>,
		forks: Vec<AuthoritySetHardFork<B>>,
	) -> Result<Self, sc_service::Error> {
		for (hash, number) in forks.iter().map(|it| it.block) {
			if client.header(hash)?.is_some_and(|it| Signal::switch(&it).is_some()) {
				return Err(format!(
					"a hard fork names the switch block #{number}, so GRANDPA would go on beside Clinch. \
					 Name the block that enacted GRANDPA's last set"
				)
				.into());
			}
		}
		Ok(Self { inner, trusted: forks.iter().map(|it| it.block.0).collect() })
	}
}

impl<B: BlockT, T: WarpSyncProvider<B>> WarpSyncProvider<B> for Wary<T, B::Hash> {
	fn generate(&self, start: B::Hash) -> Result<EncodedProof, Failure> {
		self.inner.generate(start)
	}

	fn create_verifier(&self) -> Box<dyn Verifier<B>> {
		Box::new(Wary { inner: self.inner.create_verifier(), trusted: self.trusted.clone() })
	}
}

impl<B: BlockT> Verifier<B> for Wary<Box<dyn Verifier<B>>, B::Hash> {
	fn verify(&mut self, page: &EncodedProof) -> Result<VerificationResult<B>, Failure> {
		let mut result = self.inner.verify(page)?;
		let (VerificationResult::Partial(proved) | VerificationResult::Complete(_, proved)) =
			&mut result;
		proved.retain(|(header, _)| !self.trusted.contains(&header.hash()));
		Ok(result)
	}

	fn next_proof_context(&self) -> B::Hash {
		self.inner.next_proof_context()
	}

	fn status(&self) -> Option<String> {
		self.inner.status()
	}
}
