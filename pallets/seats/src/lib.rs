//! What a seat in `pallet-dpos` takes: its [`Rules`], and a running node.
//!
//! A candidate's node shows that it runs by signing a recent block with both of its keys. The
//! off-chain worker does that by itself, in an unsigned transaction, so the account that holds the
//! bond can stay offline.
//!
//! A producer's blocks state that its voter runs, in an inherent.
//!
//! The pallet must come after `pallet-dpos` in the runtime. A chain that already runs adds
//! [`migration::AdoptRules`] with it.

#![cfg_attr(not(feature = "std"), no_std)]
#![warn(missing_docs)]
// `ValidateUnsigned`'s successor needs one more transaction extension, which signers do not know.
#![allow(deprecated, clippy::let_unit_value)]

extern crate alloc;

#[cfg(feature = "runtime-benchmarks")]
mod benchmarking;
pub mod migration;
mod signs;
pub mod weights;

pub use pallet::*;
pub use pallet_dpos::Rules;
pub use signs::Signatures;
pub use weights::WeightInfo;

#[frame_support::pallet]
pub mod pallet {
	use super::{Rules, Signatures, WeightInfo};
	use frame_support::pallet_prelude::*;
	use frame_system::{offchain::CreateBare, pallet_prelude::*};
	use pallet_dpos::{Pallet as Dpos, ScheduleSize, SignOfLifeOf};
	use pbft_primitives::VoterStatement;
	use sp_runtime::{traits::OpaqueKeys, RuntimeAppPublic};

	const STORAGE_VERSION: StorageVersion = StorageVersion::new(1);

	#[pallet::pallet]
	#[pallet::storage_version(STORAGE_VERSION)]
	pub struct Pallet<T>(_);

	#[pallet::config]
	pub trait Config: frame_system::Config + pallet_dpos::Config + CreateBare<Call<Self>> {
		/// The one of a producer's keys that seals blocks.
		type AuthorKey: RuntimeAppPublic<Signature: Parameter> + Decode;
		/// The one that votes.
		type VoterKey: RuntimeAppPublic<Signature: Parameter> + Decode;
		/// The rules, unless genesis or root says otherwise.
		type DefaultRules: Get<Rules>;
		/// What the calls cost.
		type WeightInfo: WeightInfo;
	}

	#[pallet::event]
	#[pallet::generate_deposit(fn deposit_event)]
	#[allow(missing_docs)]
	pub enum Event<T: Config> {
		/// Rankings go by these rules from now on.
		RulesSet { rules: Rules },
	}

	#[pallet::error]
	pub enum Error<T> {
		/// A share is above 100 %, `sign_of_life_blocks` is from 1 to 29, or `first_wait_blocks` is 0.
		BadRules,
		/// The block has stated already that its author's voter runs.
		StatedTwice,
	}

	/// The first rules.
	#[pallet::genesis_config]
	pub struct GenesisConfig<T: Config> {
		/// With a `turnout` above 0, the chain starts young.
		pub rules: Rules,
		#[doc(hidden)]
		#[serde(skip)]
		pub _config: PhantomData<T>,
	}

	impl<T: Config> Default for GenesisConfig<T> {
		fn default() -> Self {
			Self { rules: T::DefaultRules::get(), _config: PhantomData }
		}
	}

	#[pallet::genesis_build]
	impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
		fn build(&self) {
			if let Err(reason) = self.rules.check() {
				panic!("seats.rules: {reason}");
			}
			Dpos::<T>::set_rules(self.rules);
			if !self.rules.turnout.is_zero() {
				Dpos::<T>::begin_youth();
			}
		}
	}

	#[pallet::hooks]
	impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
		fn offchain_worker(now: BlockNumberFor<T>) {
			Self::give_signs(now);
		}

		fn integrity_test() {
			assert_eq!(T::DefaultRules::get().check(), Ok(()));
		}
	}

	#[pallet::call]
	impl<T: Config> Pallet<T> {
		/// Shows that a candidate's node follows the chain. The node sends it by itself, unsigned.
		#[pallet::call_index(0)]
		#[pallet::weight(<T as Config>::WeightInfo::show_life(ScheduleSize::<T>::get()))]
		pub fn show_life(
			origin: OriginFor<T>,
			who: T::AccountId,
			sign: SignOfLifeOf<T>,
			// `validate_unsigned` has checked them.
			_signatures: Signatures<T>,
		) -> DispatchResult {
			ensure_none(origin)?;
			Dpos::<T>::note_sign_of_life(&who, sign);
			Ok(())
		}

		/// Replaces the rules. It needs root. Producers that have standing keep it, and a chain that
		/// is no longer young stays so.
		///
		/// Fails with `BadRules`.
		#[pallet::call_index(1)]
		#[pallet::weight((<T as Config>::WeightInfo::set_rules(), DispatchClass::Operational))]
		pub fn set_rules(origin: OriginFor<T>, rules: Rules) -> DispatchResult {
			ensure_root(origin)?;
			rules.check().map_err(|_| Error::<T>::BadRules)?;
			Dpos::<T>::set_rules(rules);
			Self::deposit_event(Event::RulesSet { rules });
			Ok(())
		}

		/// States that the voter of this block's author runs, on a node with this version of the
		/// protocol's rules. It is an inherent.
		///
		/// Fails with `StatedTwice`, which makes the block invalid.
		#[pallet::call_index(2)]
		#[pallet::weight((<T as Config>::WeightInfo::state_voting(), DispatchClass::Mandatory))]
		pub fn state_voting(origin: OriginFor<T>, rules: u32) -> DispatchResult {
			ensure_none(origin)?;
			ensure!(Dpos::<T>::note_statement(rules), Error::<T>::StatedTwice);
			Ok(())
		}
	}

	#[pallet::inherent]
	impl<T: Config> ProvideInherent for Pallet<T> {
		type Call = Call<T>;
		type Error = MakeFatalError<()>;
		const INHERENT_IDENTIFIER: InherentIdentifier = VoterStatement::IDENTIFIER;

		fn create_inherent(data: &InherentData) -> Option<Call<T>> {
			let statement: VoterStatement = data.get_data(&Self::INHERENT_IDENTIFIER).ok()??;
			let author = Dpos::<T>::unstated_author()?;
			let runs = statement.has(author.session_keys.get_raw(T::VoterKey::ID));
			runs.then_some(Call::state_voting { rules: statement.rules })
		}

		fn is_inherent(call: &Call<T>) -> bool {
			matches!(call, Call::state_voting { .. })
		}
	}

	#[pallet::validate_unsigned]
	impl<T: Config> ValidateUnsigned for Pallet<T> {
		type Call = Call<T>;

		fn validate_unsigned(_: TransactionSource, call: &Call<T>) -> TransactionValidity {
			match call {
				Call::show_life { who, sign, signatures } => {
					Self::check_sign(who, sign, signatures)
				}
				_ => Err(InvalidTransaction::Call.into()),
			}
		}

		/// A block may have the inherent, which the pool refuses.
		fn pre_dispatch(call: &Call<T>) -> Result<(), TransactionValidityError> {
			if Self::is_inherent(call) {
				return Ok(());
			}
			Self::validate_unsigned(TransactionSource::InBlock, call).map(drop)
		}
	}
}
