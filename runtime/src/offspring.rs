//! A new chain's genesis, from the state of an old one.

use crate::*;
use codec::{Decode, Encode};
use frame_support::{
	storage::{storage_prefix, unhashed},
	traits::fungible::{Inspect, Mutate},
};
use pallet_dpos::{ActiveSchedule, Producer};
use sp_core::storage::well_known_keys::{CODE, EXTRINSIC_INDEX};

/// What the new chain has that the old one did not.
pub struct Changes {
	pub producers: Vec<Producer<AccountId, SessionKeys>>,
	/// What a producer with no stake puts on itself.
	pub stake: Balance,
	/// Each of these accounts gets at least that much free balance.
	pub balances: Vec<(AccountId, Balance)>,
	/// `None` keeps the old chain's.
	pub sudo: Option<AccountId>,
}

/// What belongs to one block, or to one chain's blocks.
const HISTORY: [(&str, &str); 15] = [
	("System", "Number"),
	("System", "BlockHash"),
	("System", "ParentHash"),
	("System", "Digest"),
	("System", "Events"),
	("System", "EventCount"),
	("System", "EventTopics"),
	("System", "BlockWeight"),
	("System", "BlockSize"),
	("Timestamp", "Now"),
	("Aura", "CurrentSlot"),
	// The new producers govern, and the old ones' number must not set their quorum.
	("Governance", "RecentSizes"),
	("Governance", "RecentCouncils"),
	("Governance", "IsInStep"),
	("Governance", "Quorum"),
];

/// Changes the state that it runs in, and returns the spec version that this had. A state of an older
/// one is migrated, and gets this runtime's code.
pub fn start_anew(changes: Changes) -> Result<u32, String> {
	let version = adopt_runtime()?;
	for (account, least) in &changes.balances {
		let lacking = least.saturating_sub(Balances::balance(account));
		if lacking > 0 {
			let minted = Balances::mint_into(account, lacking);
			minted.map_err(|error| format!("{account} cannot be funded: {error:?}"))?;
		}
	}
	if let Some(key) = changes.sudo {
		pallet_sudo::Key::<Runtime>::put(key);
	}

	Dpos::start_anew(&changes.producers, changes.stake).map_err(|(who, error)| {
		let is = |known: pallet_dpos::Error<Runtime>| error == known.into();
		use pallet_dpos::Error::{KeyInUse, NotCandidate, OldVotesRemain};
		if is(KeyInUse) {
			format!("a key of {who} has been registered before; make new ones")
		} else if is(NotCandidate) || is(OldVotesRemain) {
			format!("{who} has retired or was slashed; use another account")
		} else {
			format!("the bond of {who} is unfunded; give --producer-balance or --balance")
		}
	})?;
	let voters = ActiveSchedule::<Runtime>::get().producers.into_iter();
	Pbft::start_anew(voters.map(|it| it.session_keys.pbft).collect())
		.map_err(|_| "the producers' keys cannot be the voters")?;
	Session::refresh();

	let now = System::block_number();
	upgrade::DueAt::<Runtime>::mutate(|due| *due = due.map(|at| at.saturating_sub(now)));
	pallet_collective::Voting::<Runtime>::translate_values(|votes: Motion| {
		let (index, threshold, ayes, nays, end) = votes;
		Decode::decode(&mut &(index, threshold, ayes, nays, end.saturating_sub(now)).encode()[..])
			.ok()
	});
	for (pallet, item) in HISTORY {
		let prefix = storage_prefix(pallet.as_bytes(), item.as_bytes());
		let _ = unhashed::clear_prefix(&prefix, None, None);
	}
	unhashed::put(EXTRINSIC_INDEX, &0u32);
	Ok(version)
}

/// `pallet_collective::Votes`, whose fields are private. The last is the block in which it ends.
type Motion = (u32, u32, Vec<AccountId>, Vec<AccountId>, BlockNumber);

fn adopt_runtime() -> Result<u32, String> {
	let last = frame_system::LastRuntimeUpgrade::<Runtime>::get();
	let last = last.filter(|it| it.spec_name == VERSION.spec_name);
	let version = last.ok_or("it is not the state of a Clinch chain")?.spec_version.0;
	if version > VERSION.spec_version {
		let own = VERSION.spec_version;
		return Err(format!("it has spec version {version}, and this node knows only up to {own}"));
	} else if version < VERSION.spec_version {
		Executive::execute_on_runtime_upgrade();
		let now = frame_system::LastRuntimeUpgradeInfo::from(VERSION);
		frame_system::LastRuntimeUpgrade::<Runtime>::put(now);
		unhashed::put_raw(CODE, WASM_BINARY.ok_or("this node was built without its Wasm runtime")?);
	}
	Ok(version)
}
