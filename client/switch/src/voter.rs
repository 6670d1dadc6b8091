//! Running GRANDPA's voter up to the switch, and no further (G3).

use futures::channel::oneshot;
use pbft_gadget::switch::Switch;
use sc_network::{
	error::Error,
	service::traits::{NetworkService, NotificationEvent, ValidationResult},
	MessageSink, NotificationService, PeerId, ProtocolName,
};
use sp_runtime::traits::Block as BlockT;
use std::{future::Future, sync::Arc};

type Service = Box<dyn NotificationService>;

/// It ends only if the voter or the network has failed.
pub(crate) async fn run<B: BlockT>(
	voter: Option<impl Future<Output = ()>>,
	switch: Switch<B>,
	returned: oneshot::Receiver<Service>,
	network: Arc<dyn NetworkService>,
) {
	if let Some(voter) = voter {
		tokio::select! {
			biased;
			() = switch.end_of_voting() => log::info!(target: "pbft", "GRANDPA's voter has stopped for good"),
			() = voter => return,
		}
	}
	// The network cannot drop a protocol, and queues its events for as long as nobody takes them.
	let Ok(mut service) = returned.await else { return };
	let _ = network.set_reserved_peers(service.protocol().clone(), Default::default());
	while let Some(event) = service.next_event().await {
		if let NotificationEvent::ValidateInboundSubstream { result_tx, .. } = event {
			let _ = result_tx.send(ValidationResult::Reject);
		}
	}
}

/// The protocol's handle for the voter, and the way by which it comes back once that is dropped.
pub(crate) fn lend(service: Service) -> (Service, oneshot::Receiver<Service>) {
	let (back, returned) = oneshot::channel();
	(Box::new(Lent(Some((service, back)))), returned)
}

#[derive(Debug)]
struct Lent(Option<(Service, oneshot::Sender<Service>)>);

impl Lent {
	fn get(&self) -> &dyn NotificationService {
		&*self.0.as_ref().expect("it is taken only as it is dropped; qed").0
	}

	fn get_mut(&mut self) -> &mut dyn NotificationService {
		&mut *self.0.as_mut().expect("it is taken only as it is dropped; qed").0
	}
}

impl Drop for Lent {
	fn drop(&mut self) {
		if let Some((service, back)) = self.0.take() {
			let _ = back.send(service);
		}
	}
}

#[async_trait::async_trait]
impl NotificationService for Lent {
	async fn next_event(&mut self) -> Option<NotificationEvent> {
		self.get_mut().next_event().await
	}

	async fn open_substream(&mut self, peer: PeerId) -> Result<(), ()> {
		self.get_mut().open_substream(peer).await
	}

	async fn close_substream(&mut self, peer: PeerId) -> Result<(), ()> {
		self.get_mut().close_substream(peer).await
	}

	async fn send_async_notification(&mut self, peer: &PeerId, it: Vec<u8>) -> Result<(), Error> {
		self.get_mut().send_async_notification(peer, it).await
	}

	async fn set_handshake(&mut self, handshake: Vec<u8>) -> Result<(), ()> {
		self.get_mut().set_handshake(handshake).await
	}

	fn send_sync_notification(&mut self, peer: &PeerId, bytes: Vec<u8>) {
		self.get_mut().send_sync_notification(peer, bytes)
	}

	fn try_set_handshake(&mut self, handshake: Vec<u8>) -> Result<(), ()> {
		self.get_mut().try_set_handshake(handshake)
	}

	fn clone(&mut self) -> Result<Service, ()> {
		NotificationService::clone(self.get_mut())
	}

	fn protocol(&self) -> &ProtocolName {
		self.get().protocol()
	}

	fn message_sink(&self, peer: &PeerId) -> Option<Box<dyn MessageSink>> {
		self.get().message_sink(peer)
	}
}
