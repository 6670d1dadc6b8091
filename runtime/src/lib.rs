//! The reference runtime: producers take turns on Aura, and PBFT finalizes.

#![cfg_attr(not(feature = "std"), no_std)]

#[cfg(feature = "std")]
include!(concat!(env!("OUT_DIR"), "/wasm_binary.rs"));

extern crate alloc;

mod accounts;
mod apis;
pub mod authors;
mod consensus;
mod council;
mod economy;
pub mod extrinsic;
pub mod governance;
mod offences;
#[cfg(feature = "std")]
pub mod offspring;
pub mod pace;
pub mod presets;
mod system;
pub mod upgrade;

pub use accounts::ProxyType;
pub use apis::RuntimeApi;
pub use consensus::{
	SessionKeys, BOND, DAY, DEFAULT_RULES, MAX_PRODUCERS, MIN_STAKE, SLOTS_PER_TURN, SLOT_MS,
};
pub use economy::{DECIMALS, EXISTENTIAL_DEPOSIT, SYMBOL, UNIT};
pub use extrinsic::UncheckedExtrinsic;

use alloc::{borrow::Cow, vec::Vec};
use sp_runtime::{generic, traits::BlakeTwo256, MultiAddress};
use sp_version::RuntimeVersion;

pub type AccountId = sp_runtime::AccountId32;
pub type Balance = u128;
pub type BlockNumber = u32;
pub type Nonce = u32;
pub type Header = generic::Header<BlockNumber, BlakeTwo256>;
pub type Block = generic::Block<Header, UncheckedExtrinsic>;

/// A block as the node sees it, which stays the same across runtime upgrades.
pub type OpaqueBlock = generic::Block<Header, sp_runtime::OpaqueExtrinsic>;

pub type TransactionExtensions = (
	frame_system::CheckNonZeroSender<Runtime>,
	frame_system::CheckSpecVersion<Runtime>,
	frame_system::CheckTxVersion<Runtime>,
	frame_system::CheckGenesis<Runtime>,
	frame_system::CheckMortality<Runtime>,
	frame_system::CheckNonce<Runtime>,
	frame_system::CheckWeight<Runtime>,
	pallet_transaction_payment::ChargeTransactionPayment<Runtime>,
	frame_metadata_hash_extension::CheckMetadataHash<Runtime>,
	frame_system::WeightReclaim<Runtime>,
);

pub type Executive = frame_executive::Executive<
	Runtime,
	Block,
	frame_system::ChainContext<Runtime>,
	Runtime,
	AllPalletsWithSystem,
>;

/// Each does nothing new to a chain that has had it, so a chain may skip spec versions.
pub type Migrations = (pallet_seats::migration::AdoptRules<Runtime>, authors::ListAuthors<Runtime>);

#[sp_version::runtime_version]
pub const VERSION: RuntimeVersion = RuntimeVersion {
	spec_name: Cow::Borrowed("clinch"),
	impl_name: Cow::Borrowed("clinch"),
	authoring_version: 1,
	spec_version: 7,
	impl_version: 1,
	apis: apis::RUNTIME_API_VERSIONS,
	transaction_version: 1,
	system_version: 1,
};

/// The oldest version of the node's rules that this runtime works with. An older node fails the upgrade's trial.
pub const NODE_RULES: u32 = 4;

// The indices are part of every signed transaction, so they never change.
frame_support::construct_runtime!(
	pub enum Runtime {
		System: frame_system = 0,
		Timestamp: pallet_timestamp = 1,
		Utility: pallet_utility = 2,
		Sudo: pallet_sudo = 3,
		Upgrade: upgrade = 4,
		Proxy: pallet_proxy = 5,
		Multisig: pallet_multisig = 6,
		Pace: pace = 7,

		Balances: pallet_balances = 10,
		TransactionPayment: pallet_transaction_payment = 11,

		Aura: pallet_aura = 20,
		Pbft: pallet_pbft = 21,
		Dpos: pallet_dpos = 22,
		Seats: pallet_seats = 23,
		Session: authors = 24,

		Council: pallet_collective = 30,
		Governance: governance = 31,
	}
);
