use super::*;

const KEY: StrategyKey = StrategyKey::new("test");
const SECOND: Duration = Duration::from_secs(1);
const BLOCK_TIMEOUT: Duration = Duration::from_secs(20);
const STATE_TIMEOUT: Duration = Duration::from_secs(40);

/// Each peer's best block is its index.
struct Scene {
	roster: Roster<usize>,
	peers: Vec<PeerId>,
	now: Instant,
}

impl Scene {
	fn new(count: usize) -> Self {
		let peers = (0..count).map(|at| {
			let identity = [&[0, 8][..], &(at as u64).to_le_bytes()].concat();
			PeerId::from_bytes(&identity).unwrap()
		});
		let mut scene = Self { roster: Roster::new(), peers: peers.collect(), now: Instant::now() };
		(0..count).for_each(|at| scene.roster.join(scene.peers[at], at, scene.now));
		scene
	}

	fn ask(&mut self, at: usize, takes: Duration) {
		self.roster.start_request(self.peers[at], KEY, self.now);
		self.now += takes;
	}

	fn fail(&mut self, at: usize, takes: Duration) {
		self.ask(at, takes);
		self.roster.end_request(self.peers[at], KEY, self.now);
		self.roster.fail(self.peers[at], self.now);
		assert_eq!(self.roster.rest(), Some((self.peers[at], vec![])));
	}

	fn reconnect(&mut self, at: usize) {
		self.roster.leave(self.peers[at], self.now);
		self.roster.join(self.peers[at], at, self.now);
	}

	/// The best block of the next peer to wake, and the seconds until then.
	fn next_awake(&mut self) -> (usize, u64) {
		for seconds in 0..100_000 {
			if let Some((_, best)) = self.roster.wake(self.now) {
				return (best, seconds);
			}
			self.now += SECOND;
		}
		panic!("nobody wakes")
	}
}

#[test]
fn a_busy_traitor_keeps_no_peer_resting_for_long_that_has_failed_once() {
	let mut scene = Scene::new(3);
	scene.ask(0, Duration::ZERO);
	scene.fail(1, Duration::ZERO);
	scene.roster.set_best(scene.peers[1], 7);
	assert_eq!(scene.next_awake(), (7, 2));
	scene.fail(2, BLOCK_TIMEOUT);
	assert_eq!(scene.next_awake(), (2, 82));
}

#[test]
fn an_hour_of_timeouts_with_nobody_else_to_ask_counts_as_one_and_is_forgiven_in_time() {
	let mut scene = Scene::new(2);
	for _ in 0..45 {
		scene.fail(0, BLOCK_TIMEOUT);
		assert_eq!(scene.next_awake(), (0, 60));
	}
	scene.ask(1, Duration::ZERO);
	scene.fail(0, BLOCK_TIMEOUT);
	assert_eq!(scene.next_awake(), (0, 82));
	scene.now += BLOCK_TIMEOUT * FORGIVEN_ONE_IN;
	scene.fail(0, Duration::ZERO);
	assert_eq!(scene.next_awake(), (0, 2));
}

#[test]
fn a_distant_peer_that_lacks_the_old_blocks_is_always_back_soon_for_the_new_ones() {
	let mut scene = Scene::new(1);
	for _ in 0..1_000 {
		scene.fail(0, SECOND / 4);
		assert_eq!(scene.next_awake(), (0, 3));
	}
}

#[test]
fn traitors_that_take_turns_and_reconnect_leave_most_of_the_time_to_an_honest_peer() {
	const TRAITORS: usize = 6;
	for leaves_midway in [false, true] {
		let mut scene = Scene::new(TRAITORS + 1);
		let (end, mut useful) = (scene.now + 3_600 * SECOND, 0);
		while scene.now < end {
			// Sync takes the first that is there, and wakes nobody before it has asked.
			let at = scene.peers.iter().position(|it| !scene.roster.is_resting(it)).unwrap();
			if at == TRAITORS {
				scene.ask(at, SECOND);
				useful += 1;
			} else {
				if leaves_midway {
					scene.ask(at, STATE_TIMEOUT);
				} else {
					scene.fail(at, STATE_TIMEOUT);
				}
				scene.reconnect(at);
				scene.ask(TRAITORS, Duration::ZERO);
			}
			while scene.roster.wake(scene.now).is_some() {}
			scene.roster.end_request(scene.peers[TRAITORS], KEY, scene.now);
		}
		assert!(useful > 1_800, "{useful} s of an hour");
	}
}

#[test]
fn a_peer_is_known_as_reserved_only_while_a_connection_that_has_failed_lasts() {
	let mut scene = Scene::new(2);
	scene.fail(0, Duration::ZERO);
	scene.fail(1, SECOND);
	scene.reconnect(1);
	assert_eq!(scene.roster.resting(), 2);
	assert_eq!([scene.next_awake().0, scene.next_awake().0], [0, 1]);
	assert!(scene.roster.is_reserved(&scene.peers[0]));
	assert!(!scene.roster.is_reserved(&scene.peers[1]));
	scene.reconnect(0);
	assert!(!scene.roster.is_reserved(&scene.peers[0]));
}

#[test]
fn what_a_failed_peer_was_asked_meanwhile_is_cancelled() {
	let mut scene = Scene::new(1);
	scene.roster.fail(scene.peers[0], scene.now);
	scene.ask(0, Duration::ZERO);
	assert_eq!(scene.roster.rest(), Some((scene.peers[0], vec![KEY])));
	assert_eq!(scene.roster.rest(), None);
}

#[test]
fn a_crowd_neither_grows_the_records_nor_clears_the_worst_or_a_connected_peers() {
	let mut scene = Scene::new(2 * MAX_RECORDS);
	let millisecond = Duration::from_millis(1);
	scene.fail(1, Duration::ZERO);
	for at in [0].into_iter().chain(2..scene.peers.len()) {
		scene.fail(at, if at == 0 { STATE_TIMEOUT } else { millisecond });
		scene.roster.leave(scene.peers[at], scene.now);
	}
	assert_eq!(scene.roster.records.len(), MAX_RECORDS);
	scene.reconnect(0);
	assert!(scene.roster.is_resting(&scene.peers[0]));
	assert_eq!(scene.next_awake().0, 1);
}
