//! What the RPC server has beyond that of every node with Clinch.

use crate::service::{Client, Pool};
use clinch_runtime::{AccountId, OpaqueBlock as Block};
use jsonrpsee::{core::RegisterMethodError, RpcModule};
use pallet_transaction_payment_rpc::{TransactionPayment, TransactionPaymentApiServer};
use pbft_rpc::{Dpos, DposApiServer, ProspectApiServer};
use std::sync::Arc;
use substrate_frame_rpc_system::{System, SystemApiServer};

pub fn module(client: Arc<Client>, pool: Arc<Pool>) -> Result<RpcModule<()>, RegisterMethodError> {
	let mut module = RpcModule::new(());
	let dpos = || Dpos::<_, Block>::new(client.clone());
	module.merge(DposApiServer::<_, AccountId>::into_rpc(dpos()))?;
	module.merge(ProspectApiServer::<_, AccountId>::into_rpc(dpos()))?;
	module.merge(TransactionPayment::new(client.clone()).into_rpc())?;
	module.merge(System::new(client, pool).into_rpc())?;
	Ok(module)
}
