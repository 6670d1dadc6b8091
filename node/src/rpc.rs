//! What the RPC server has beyond that of every Substrate node.

use crate::service::{Client, Pool};
use clinch_runtime::{AccountId, OpaqueBlock as Block};
use jsonrpsee::{
	core::{traits::IdProvider, RegisterMethodError},
	types::SubscriptionId,
	RpcModule,
};
use pallet_transaction_payment_rpc::{TransactionPayment, TransactionPaymentApiServer};
use pbft_gadget::Audience;
use pbft_rpc::{Dpos, DposApiServer, Pbft, PbftApiServer, ProspectApiServer};
use sc_service::{config::RpcSubscriptionIdProvider, RandomStringSubscriptionId};
use std::{fmt, sync::Arc};
use substrate_frame_rpc_system::{System, SystemApiServer};

pub fn module(
	client: Arc<Client>,
	pool: Arc<Pool>,
	pbft: Pbft<Block>,
) -> Result<RpcModule<()>, RegisterMethodError> {
	let mut module = RpcModule::new(());
	module.merge(pbft.into_rpc())?;
	let dpos = || Dpos::<_, Block>::new(client.clone());
	module.merge(DposApiServer::<_, AccountId>::into_rpc(dpos()))?;
	module.merge(ProspectApiServer::<_, AccountId>::into_rpc(dpos()))?;
	module.merge(TransactionPayment::new(client.clone()).into_rpc())?;
	module.merge(System::new(client, pool).into_rpc())?;
	Ok(module)
}

/// Tells the gadget of each subscription before it begins. Its id is all that the SDK asks the node for.
#[derive(Clone)]
pub struct Usher(pub Audience<Block>);

impl RpcSubscriptionIdProvider for Usher {}

impl IdProvider for Usher {
	fn next_id(&self) -> SubscriptionId<'static> {
		// It waits for one import at most, and only while a node that started far behind has had no subscriber.
		futures::executor::block_on(tokio::task::unconstrained(self.0.arrive()));
		RandomStringSubscriptionId::new(16).next_id()
	}
}

impl fmt::Debug for Usher {
	fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
		formatter.write_str("Usher")
	}
}
