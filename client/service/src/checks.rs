//! What the entry point cannot do for a node, and so checks as it starts.

use codec::Decode;
use frame_metadata::{RuntimeMetadata, RuntimeMetadataPrefixed};
use pbft_primitives::PbftApi;
use sc_network::config::SyncMode;
use sc_service::{Configuration, Error};
use sp_api::{Metadata, ProvideRuntimeApi};
use sp_runtime::traits::Block as BlockT;

/// What the node has done about imports of its own.
#[derive(Default)]
pub(crate) struct Stacking {
	pub is_lent: bool,
	pub is_named: bool,
}

impl Stacking {
	pub fn check(&self) -> Result<(), Error> {
		match (self.is_lent, self.is_named) {
			(true, false) => Err("no block would reach the import that this node has stacked on \
			                      Clinch::import. Give the outermost to Clinch::set_stack"
				.into()),
			(false, true) => Err("no block would reach the finality gadget. The import that \
			                      Clinch::set_stack has got cannot end in Clinch::import, which was never called"
				.into()),
			_ => Ok(()),
		}
	}
}

/// Refuses flags that do not go with Clinch. The start does so too, but a database exists by then.
pub fn check(config: &Configuration) -> Result<(), Error> {
	if matches!(config.network.sync_mode, SyncMode::LightState { .. }) {
		return Err("this node takes no state on trust, so --sync must be full or warp".into());
	}
	Ok(())
}

/// It only warns: a node that stays down cannot help to upgrade the runtime.
pub(crate) fn runtime<B: BlockT, C>(client: &C, at: B::Hash)
where
	C: ProvideRuntimeApi<B, Api: PbftApi<B> + Metadata<B>>,
{
	let api = client.runtime_api();
	// Before a switch, the runtime may lack the pallet.
	let Ok(epoch) = api.epoch(at) else { return };
	let remembered = api.metadata(at).ok().and_then(|it| block_hash_count(&it));
	let period = epoch.parameters.checkpoint_period;
	if let Some(remembered) = remembered.filter(|&it| it <= u64::from(period)) {
		log::warn!(
			"The runtime's BlockHashCount is {remembered}, and must exceed the checkpointPeriod of \
			 {period}. Otherwise changes of voters lapse, since it cannot check their checkpoints"
		);
	}
}

fn block_hash_count(mut metadata: &[u8]) -> Option<u64> {
	let RuntimeMetadata::V14(metadata) = RuntimeMetadataPrefixed::decode(&mut metadata).ok()?.1
	else {
		return None;
	};
	let system = metadata.pallets.into_iter().find(|it| it.name == "System")?;
	let mut value = system.constants.into_iter().find(|it| it.name == "BlockHashCount")?.value;
	value.resize(8, 0);
	u64::decode(&mut &value[..]).ok()
}

#[cfg(test)]
mod tests {
	use super::*;

	#[test]
	fn a_stack_that_is_made_but_not_named_or_named_but_not_made_is_refused() {
		let verdict = |(is_lent, is_named)| Stacking { is_lent, is_named }.check().is_ok();
		let cases = [(false, false), (true, true), (true, false), (false, true)];
		assert_eq!(cases.map(verdict), [true, true, false, false]);
	}

	#[test]
	fn the_number_of_remembered_hashes_is_read_from_the_metadata() {
		let metadata =
			sp_io::TestExternalities::default().execute_with(clinch_runtime::Runtime::metadata);
		let metadata = Vec::from(metadata);
		assert_eq!(block_hash_count(&metadata), Some(8_192));
		assert_eq!(block_hash_count(&metadata[..100]), None);
	}
}
