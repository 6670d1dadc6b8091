//! How an author shows that it is ready (G2).

use pallet_pbft_switch::{Sign, INHERENT_IDENTIFIER};
use pbft_gadget::Handle;
use pbft_primitives::KEY_TYPE;
use sp_inherents::{Error, InherentData, InherentDataProvider, InherentIdentifier};
use sp_keystore::Keystore;
use sp_runtime::traits::Block as BlockT;

/// A keystore keeps every key that was ever rotated in. The runtime picks those that are in force.
const MAX_KEYS: usize = 256;

pub(crate) struct Signs(Vec<Sign>);

pub(crate) fn offer<B: BlockT>(
	finality: &Handle<B>,
	keys: &dyn Keystore,
	parent: B::Hash,
) -> Signs {
	if !finality.is_asleep() {
		return Signs(Vec::new());
	}
	let finalized = finality.finality().block.number;
	let bytes = Sign::signed_bytes(&parent, finalized);
	let signs = keys.ed25519_public_keys(KEY_TYPE).into_iter().take(MAX_KEYS).filter_map(|key| {
		let signature = keys.ed25519_sign(KEY_TYPE, &key, &bytes).ok()??;
		Some(Sign { key: key.into(), finalized, signature: signature.into() })
	});
	Signs(signs.collect())
}

#[async_trait::async_trait]
impl InherentDataProvider for Signs {
	async fn provide_inherent_data(&self, data: &mut InherentData) -> Result<(), Error> {
		if self.0.is_empty() {
			return Ok(());
		}
		data.put_data(INHERENT_IDENTIFIER, &self.0)
	}

	async fn try_handle_error(
		&self,
		_: &InherentIdentifier,
		_: &[u8],
	) -> Option<Result<(), Error>> {
		None
	}
}
