//! The runtime's extrinsic: FRAME's own format, with a weight and a class that a signer cannot cheat.
//!
//! Validation, authoring and import all decode and check this one type, so they cannot disagree on a limit.

// `Applyable` names `ValidateUnsigned`.
#![allow(deprecated)]

mod class;
mod meter;

pub use meter::{MAX_DEPTH, MAX_WEIGHT};

use crate::{AccountId, Runtime, RuntimeCall, TransactionExtensions};
use alloc::vec::Vec;
use codec::{Decode, DecodeWithMemTracking, Encode, EncodeLike, Error, Input};
use frame_support::{
	dispatch::{DispatchInfo, GetDispatchInfo, PostDispatchInfo},
	traits::{InherentBuilder, SignedTransactionBuilder},
	weights::Weight,
};
use meter::Meter;
use scale_info::TypeInfo;
use sp_runtime::{
	generic::{self, ExtrinsicFormat},
	traits::{
		Applyable, Checkable, ExtrinsicCall, ExtrinsicLike, ExtrinsicMetadata, LazyExtrinsic,
		ValidateUnsigned,
	},
	transaction_validity::{
		InvalidTransaction, TransactionSource, TransactionValidity, TransactionValidityError,
	},
	ApplyExtrinsicResultWithInfo, MultiAddress, MultiSignature, OpaqueExtrinsic,
};

type Address = MultiAddress<AccountId, ()>;
type Plain =
	generic::UncheckedExtrinsic<Address, RuntimeCall, MultiSignature, TransactionExtensions>;
type PlainChecked = generic::CheckedExtrinsic<AccountId, RuntimeCall, TransactionExtensions>;
type Context = frame_system::ChainContext<Runtime>;

/// More than the digests and inherents of a usual block take. A transaction that leaves them no room would be valid in
/// the pool for ever, and would take every author's time without paying.
const BLOCK_OVERHEAD_BYTES: usize = 4 * 1024;

/// An extrinsic whose signature is yet to be checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UncheckedExtrinsic {
	bytes: OpaqueExtrinsic,
	/// A bare, empty remark if decoding has stopped at a limit.
	plain: Plain,
	/// The [`Meter`]'s weight, or `None` if decoding has stopped at a limit. Failing to decode would instead
	/// panic the runtime, and the sender would be told nothing useful.
	metered: Option<Weight>,
}

impl UncheckedExtrinsic {
	/// An inherent, or an unsigned transaction.
	pub fn new_bare(call: RuntimeCall) -> Self {
		Self::from_plain(Plain::new_bare(call))
	}

	/// A signed transaction.
	pub fn new_signed(
		call: RuntimeCall,
		signer: Address,
		signature: MultiSignature,
		extensions: TransactionExtensions,
	) -> Self {
		Self::from_plain(Plain::new_signed(call, signer, signature, extensions))
	}

	fn from_plain(plain: Plain) -> Self {
		Self::from_bytes(plain.into()).expect("what has just been encoded decodes")
	}

	fn from_bytes(bytes: OpaqueExtrinsic) -> Result<Self, Error> {
		let prefixed = bytes.encode();
		let mut meter = Meter::new(&prefixed);
		let (decoded, metered) = (Plain::decode(&mut meter), meter.weight());
		let plain = match metered {
			Some(_) => decoded?,
			None => Plain::new_bare(frame_system::Call::remark { remark: Vec::new() }.into()),
		};
		Ok(Self { bytes, plain, metered })
	}

	fn check_with(
		self,
		check: impl FnOnce(Plain) -> Result<PlainChecked, TransactionValidityError>,
	) -> Result<CheckedExtrinsic, TransactionValidityError> {
		let metered = self.metered.ok_or(InvalidTransaction::ExhaustsResources)?;
		let plain = check(self.plain)?;
		let mut info = plain.get_dispatch_info();
		info.extension_weight.saturating_accrue(metered);
		if let ExtrinsicFormat::Signed(who, _) = &plain.format {
			info.class = class::of_signed(who, &plain.function, info.class)?;
		}
		let room = *crate::system::BlockLength::get().max.get(info.class) as usize;
		if self.bytes.inner().len() + BLOCK_OVERHEAD_BYTES > room {
			return Err(InvalidTransaction::ExhaustsResources.into());
		}
		Ok(CheckedExtrinsic { plain, info })
	}
}

impl Checkable<Context> for UncheckedExtrinsic {
	type Checked = CheckedExtrinsic;

	fn check(self, context: &Context) -> Result<CheckedExtrinsic, TransactionValidityError> {
		self.check_with(|plain| plain.check(context))
	}

	#[cfg(feature = "try-runtime")]
	fn unchecked_into_checked_i_know_what_i_am_doing(
		self,
		context: &Context,
	) -> Result<CheckedExtrinsic, TransactionValidityError> {
		self.check_with(|plain| plain.unchecked_into_checked_i_know_what_i_am_doing(context))
	}
}

/// For fee estimates. An extrinsic beyond a limit weighs more than any block.
impl GetDispatchInfo for UncheckedExtrinsic {
	fn get_dispatch_info(&self) -> DispatchInfo {
		let mut info = self.plain.get_dispatch_info();
		info.extension_weight.saturating_accrue(self.metered.unwrap_or(Weight::MAX));
		info
	}
}

/// An extrinsic with its final weight and class.
pub struct CheckedExtrinsic {
	plain: PlainChecked,
	info: DispatchInfo,
}

impl GetDispatchInfo for CheckedExtrinsic {
	fn get_dispatch_info(&self) -> DispatchInfo {
		self.info
	}
}

impl Applyable for CheckedExtrinsic {
	type Call = RuntimeCall;

	fn validate<V: ValidateUnsigned<Call = RuntimeCall>>(
		&self,
		source: TransactionSource,
		info: &DispatchInfo,
		bytes: usize,
	) -> TransactionValidity {
		self.plain.validate::<V>(source, info, bytes)
	}

	fn apply<V: ValidateUnsigned<Call = RuntimeCall>>(
		self,
		info: &DispatchInfo,
		bytes: usize,
	) -> ApplyExtrinsicResultWithInfo<PostDispatchInfo> {
		self.plain.apply::<V>(info, bytes)
	}
}

// The rest makes the type look like FRAME's, on the wire and in the metadata.

impl Decode for UncheckedExtrinsic {
	fn decode<I: Input>(input: &mut I) -> Result<Self, Error> {
		Self::from_bytes(Decode::decode(input)?)
	}
}

impl DecodeWithMemTracking for UncheckedExtrinsic {}

impl LazyExtrinsic for UncheckedExtrinsic {
	fn decode_unprefixed(bytes: &[u8]) -> Result<Self, Error> {
		Self::from_bytes(OpaqueExtrinsic::decode_unprefixed(bytes)?)
	}
}

impl Encode for UncheckedExtrinsic {
	fn encode(&self) -> Vec<u8> {
		self.bytes.encode()
	}
}

impl EncodeLike for UncheckedExtrinsic {}

impl From<UncheckedExtrinsic> for OpaqueExtrinsic {
	fn from(extrinsic: UncheckedExtrinsic) -> Self {
		extrinsic.bytes
	}
}

impl serde::Serialize for UncheckedExtrinsic {
	fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
		self.bytes.serialize(serializer)
	}
}

impl<'de> serde::Deserialize<'de> for UncheckedExtrinsic {
	fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
		Self::from_bytes(OpaqueExtrinsic::deserialize(deserializer)?)
			.map_err(serde::de::Error::custom)
	}
}

impl TypeInfo for UncheckedExtrinsic {
	type Identity = Plain;

	fn type_info() -> scale_info::Type {
		Plain::type_info()
	}
}

impl ExtrinsicMetadata for UncheckedExtrinsic {
	const VERSIONS: &'static [u8] = Plain::VERSIONS;
	type TransactionExtensionPipelines =
		<Plain as ExtrinsicMetadata>::TransactionExtensionPipelines;
}

impl ExtrinsicLike for UncheckedExtrinsic {
	fn is_bare(&self) -> bool {
		self.plain.is_bare()
	}
}

impl ExtrinsicCall for UncheckedExtrinsic {
	type Call = RuntimeCall;

	fn call(&self) -> &RuntimeCall {
		&self.plain.function
	}

	fn into_call(self) -> RuntimeCall {
		self.plain.function
	}
}

impl InherentBuilder for UncheckedExtrinsic {
	fn new_inherent(call: RuntimeCall) -> Self {
		Self::new_bare(call)
	}
}

impl SignedTransactionBuilder for UncheckedExtrinsic {
	type Address = Address;
	type Signature = MultiSignature;
	type Extension = TransactionExtensions;

	fn new_signed_transaction(
		call: RuntimeCall,
		signer: Address,
		signature: MultiSignature,
		extensions: TransactionExtensions,
	) -> Self {
		Self::new_signed(call, signer, signature, extensions)
	}
}
