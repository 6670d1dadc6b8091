use super::{janitor::RETENTION, *};
use codec::Encode;
use pbft_core::Durable;
use proptest::prelude::*;
use sp_core::H256;
use sp_runtime::{generic, testing::Header, OpaqueExtrinsic};
use tempfile::TempDir;

type Block = generic::Block<Header, OpaqueExtrinsic>;

const GENESIS: H256 = H256::repeat_byte(1);
const MARKER: Marker = [0xee; 16];
const ORIGIN: BlockRef<Block> = BlockRef::<Block> { number: 0, hash: GENESIS };

fn open(folder: &TempDir, finalized: Height) -> (Journal<Block>, Vec<Block>) {
	let (mut journal, blocks) = Journal::open(folder.path(), GENESIS, finalized).unwrap();
	journal.memory.enter_epoch(0, ORIGIN);
	(journal, blocks)
}

fn block(number: u64) -> Block {
	Block::new(Header::new_from_number(number), Vec::new())
}

/// Writes block `step` with a pledge for view `step`.
fn write_step(journal: &mut Journal<Block>, step: u64) {
	let mut pledge = journal.memory.states[&0].pledge.clone();
	pledge.view = step;
	journal
		.write(0, [block(step)].into_iter(), vec![Record::Pledge(Box::new(pledge))], true)
		.unwrap();
}

/// A journal of three steps, its one file, and that file's length after each step.
fn three_steps() -> (TempDir, PathBuf, [usize; 3]) {
	let folder = TempDir::new().unwrap();
	let path = folder.path().join("000000000000.journal");
	let (mut journal, _) = open(&folder, 0);
	let lengths = [1, 2, 3].map(|step| {
		write_step(&mut journal, step);
		fs::read(&path).unwrap().len()
	});
	(folder, path, lengths)
}

fn view_and_forgetful(journal: &Journal<Block>) -> (u64, bool) {
	(journal.memory.states[&0].pledge.view, journal.memory.states[&0].pledge.forgetful)
}

#[test]
fn state_and_unfinalized_blocks_come_back() {
	let (folder, ..) = three_steps();
	let (journal, blocks) = open(&folder, 1);
	assert_eq!(view_and_forgetful(&journal), (3, false));
	assert_eq!(blocks, [block(2), block(3)]);
}

#[test]
fn a_write_torn_at_any_byte_loses_only_itself() {
	let (folder, path, lengths) = three_steps();
	let bytes = fs::read(&path).unwrap();
	for cut in lengths[1]..lengths[2] {
		fs::write(&path, &bytes[..cut]).unwrap();
		assert_eq!(view_and_forgetful(&open(&folder, 0).0), (2, false), "cut at {cut}");
	}
}

#[test]
fn a_last_write_whose_pages_landed_out_of_order_is_only_torn() {
	let (folder, path, lengths) = three_steps();
	let mut bytes = fs::read(&path).unwrap();
	bytes[lengths[1]..lengths[1] + 40].fill(0);
	fs::write(&path, bytes).unwrap();
	assert_eq!(view_and_forgetful(&open(&folder, 0).0), (2, false));
}

#[test]
fn a_write_that_was_not_synced_is_only_torn_even_if_the_next_has_landed() {
	let folder = TempDir::new().unwrap();
	let (path, (mut journal, _)) = (folder.path().join("000000000000.journal"), open(&folder, 0));
	write_step(&mut journal, 1);
	let synced = fs::read(&path).unwrap().len();
	journal.write(0, std::iter::empty(), Vec::new(), false).unwrap();
	write_step(&mut journal, 2);
	drop(journal);
	let mut bytes = fs::read(&path).unwrap();
	bytes[synced..synced + 20].fill(0);
	fs::write(&path, bytes).unwrap();
	assert_eq!(view_and_forgetful(&open(&folder, 0).0), (1, false));
}

#[test]
fn damage_to_any_synced_byte_is_noticed() {
	let (folder, path, lengths) = three_steps();
	let bytes = fs::read(&path).unwrap();
	for at in 0..lengths[1] {
		let mut damaged = bytes.clone();
		damaged[at] ^= 0x10;
		fs::write(&path, damaged).unwrap();
		match Journal::<Block>::open(folder.path(), GENESIS, 0) {
			Ok((mut journal, _)) => {
				assert!(journal.memory.enter_epoch(0, ORIGIN).pledge.forgetful, "byte {at}")
			}
			Err(error) => assert!((8..12).contains(&at), "byte {at}: {error}"),
		}
	}
}

#[test]
fn a_corrupt_segment_is_kept_and_its_loss_is_remembered() {
	let (folder, path, lengths) = three_steps();
	let mut bytes = fs::read(&path).unwrap();
	bytes[lengths[0] + 30] ^= 1;
	fs::write(&path, &bytes).unwrap();
	write_step(&mut open(&folder, 0).0, 4);

	assert_eq!(fs::read(path.with_extension("corrupt")).unwrap(), bytes);
	assert_eq!(view_and_forgetful(&open(&folder, 0).0), (4, true));
}

#[test]
fn damage_to_an_older_segment_leaves_the_state_whole() {
	let (folder, path, _) = three_steps();
	write_step(&mut open(&folder, 0).0, 4);
	fs::write(path, b"not a journal").unwrap();
	assert_eq!(view_and_forgetful(&open(&folder, 0).0), (4, false));
}

#[test]
fn an_empty_journal_is_lost_only_if_the_database_has_finalized() {
	let folder = TempDir::new().unwrap();
	assert_eq!(view_and_forgetful(&open(&folder, 0).0), (0, false));
	assert_eq!(view_and_forgetful(&open(&folder, 1).0), (0, true));
}

#[test]
fn another_chain_a_later_format_and_a_second_process_are_refused() {
	let (folder, path, _) = three_steps();
	let refusal = |genesis| Journal::<Block>::open(folder.path(), genesis, 0).err();
	assert!(matches!(refusal(H256::zero()), Some(Error::JournalOfOtherChain { .. })));

	let first = open(&folder, 0);
	assert!(matches!(refusal(GENESIS), Some(Error::JournalInUse(_))));
	drop(first);

	let mut bytes = fs::read(&path).unwrap();
	bytes[8] = 4;
	fs::write(&path, &bytes).unwrap();
	assert!(matches!(refusal(GENESIS), Some(Error::JournalVersion { version: 4, .. })));
	assert_eq!(fs::read(&path).unwrap(), bytes);
}

#[test]
fn a_segment_goes_only_long_after_its_blocks_are_final() {
	let (folder, path, _) = three_steps();
	let (mut journal, _) = open(&folder, 0);
	write_step(&mut journal, 4);
	let database = TempDir::new().unwrap();
	let janitor = Janitor::new(&journal, Some(database.path().into()));
	let start = Instant::now();
	let survives = |finalized, after| {
		janitor.sweep(finalized, start + after).unwrap();
		path.exists()
	};
	assert!(survives(2, Duration::ZERO));
	assert!(survives(2, 2 * RETENTION));
	assert!(survives(3, 3 * RETENTION));
	assert!(!survives(3, 4 * RETENTION));

	drop(journal);
	assert_eq!(view_and_forgetful(&open(&folder, 3).0), (4, false));
}

#[test]
fn the_only_state_stays_if_the_first_write_after_a_start_fails() {
	let (folder, path, _) = three_steps();
	let (mut journal, _) = open(&folder, 3);
	fs::create_dir(folder.path().join("draft")).unwrap();
	assert!(journal.write(0, std::iter::empty(), Vec::new(), true).is_err());
	let (janitor, start) = (Janitor::new(&journal, None), Instant::now());
	for after in [Duration::ZERO, 2 * RETENTION] {
		janitor.sweep(100, start + after).unwrap();
	}
	assert!(path.exists());
}

#[test]
fn a_vow_outlives_its_segment_and_locks_out_releases_that_would_ignore_it() {
	let (folder, path, _) = three_steps();
	open(&folder, 0).0.abstain(7).unwrap();
	write_step(&mut open(&folder, 0).0, 4);
	let [vowed, newest] = [1, 2].map(|it| path.with_file_name(format!("{it:012}.journal")));
	[&path, &vowed].into_iter().for_each(|it| fs::remove_file(it).unwrap());
	assert_eq!(open(&folder, 0).0.memory.vows.votes_from, 10_000_000);
	assert_eq!(fs::read(newest).unwrap()[8..12], [3, 0, 0, 0]);
}

#[test]
fn a_purge_takes_this_chains_journal_and_nothing_else() {
	let (folder, path, _) = three_steps();
	let other = folder.path().join("notes");
	fs::write(&other, "mine").unwrap();
	assert!(Journal::<Block>::purge(folder.path(), H256::zero()).is_err() && path.exists());
	Journal::<Block>::purge(folder.path(), GENESIS).unwrap();
	assert!(!path.exists() && other.exists());
}

#[test]
fn each_of_the_latest_epochs_keeps_its_own_state() {
	let (folder, ..) = three_steps();
	let (mut journal, _) = open(&folder, 0);
	for epoch in 1..=8 {
		let mut state = journal.memory.enter_epoch(epoch, ORIGIN).clone();
		assert_eq!(state, Durable::new(ORIGIN));
		state.pledge.view = epoch.into();
		journal.write(epoch, std::iter::empty(), state.records(), true).unwrap();
	}
	drop(journal);

	let (mut journal, _) = Journal::<Block>::open(folder.path(), GENESIS, 0).unwrap();
	let mut pledge = |epoch| journal.memory.enter_epoch(epoch, ORIGIN).pledge.clone();
	assert_eq!((pledge(1).view, pledge(8).view, pledge(8).forgetful), (1, 8, false));
	assert!(pledge(0).forgetful, "what it signed there is no longer known");
}

#[test]
fn version_3_is_laid_out_as_documented() {
	let frame = segment::frame::<Block>(&MARKER, &Entry::Chain(vec![0xab]), 12);
	let bytes = [segment::preamble(&MARKER), frame].concat();
	let marker = "ee".repeat(16);
	assert_eq!(
		sp_core::bytes::to_hex(&bytes, false),
		format!("0x434c494e4348564a03000000{marker}{marker}030000000c00000000000000766629dad55e37e00004ab")
	);
}

/// A frame as versions 1 and 2 have it.
fn unmarked_frame(payload: &[u8], batch_offset: u64) -> Vec<u8> {
	let fields = (payload.len() as u32, batch_offset, crc32fast::hash(payload)).encode();
	[&fields, &crc32fast::hash(&fields).encode(), payload].concat()
}

/// Its one transaction holds frames which say that everything up to `offset` was synced.
fn block_of_frames(number: u64, offset: usize) -> Block {
	let frames = [u64::MAX, offset as u64].map(|synced| unmarked_frame(&[], synced));
	let guessed = [&MARKER[..], &frames[1]].concat();
	let remark = [frames.concat(), guessed, vec![7; 40]].concat();
	Block::new(Header::new_from_number(number), vec![OpaqueExtrinsic::from_blob(remark)])
}

#[test]
fn a_transaction_that_looks_like_a_frame_does_not_turn_a_torn_write_into_corruption() {
	let folder = TempDir::new().unwrap();
	let (path, (mut journal, _)) = (folder.path().join("000000000000.journal"), open(&folder, 0));
	write_step(&mut journal, 1);
	let synced = fs::read(&path).unwrap().len();
	journal.write(0, [block_of_frames(2, synced + 1)].into_iter(), Vec::new(), true).unwrap();
	drop(journal);
	let bytes = fs::read(&path).unwrap();
	for (cut, zeroed) in (synced..bytes.len()).flat_map(|cut| [(cut, 0), (cut, 40)]) {
		let mut torn = bytes[..cut].to_vec();
		torn[synced..cut.min(synced + zeroed)].fill(0);
		fs::write(&path, torn).unwrap();
		assert_eq!(view_and_forgetful(&open(&folder, 0).0), (1, false), "{cut}, {zeroed}");
	}
}

#[test]
fn journals_of_versions_1_and_2_open_whole_and_tell_a_torn_write_from_damage() {
	for version in [1u32, 2] {
		let mut state = Durable::new(ORIGIN);
		state.pledge.view = 5;
		let mut bytes = (*b"CLINCHVJ", version).encode();
		for entry in [Entry::<Block>::Chain(GENESIS.encode()), Entry::Records(0, state.records())] {
			bytes.extend(unmarked_frame(&entry.encode(), 0));
		}
		let first = bytes.len();
		bytes.extend(unmarked_frame(&Entry::Block(block(1)).encode(), first as u64));
		let (second, last) = (bytes.len(), block_of_frames(2, bytes.len() + 1));
		bytes.extend(unmarked_frame(&Entry::Block(last.clone()).encode(), second as u64));

		let reopen = |bytes: &[u8]| {
			let folder = TempDir::new().unwrap();
			fs::write(folder.path().join("000000000000.journal"), bytes).unwrap();
			let (journal, blocks) = open(&folder, 0);
			(view_and_forgetful(&journal), blocks)
		};
		assert_eq!(reopen(&bytes), ((5, false), vec![block(1), last]));
		assert_eq!(reopen(&bytes[..bytes.len() - 1]), ((5, false), vec![block(1)]));
		for at in first..second {
			let mut damaged = bytes.clone();
			damaged[at] ^= 1;
			assert_eq!(reopen(&damaged).0, (5, true), "byte {at}");
		}
	}
}

proptest! {
	#![proptest_config(ProptestConfig {
		rng_seed: proptest::test_runner::RngSeed::Fixed(1),
		failure_persistence: None,
		..Default::default()
	})]

	#[test]
	fn a_mangled_segment_yields_a_prefix_of_what_was_written(
		edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 0..4),
		keep in any::<prop::sample::Index>(),
	) {
		let entries: Vec<_> = (1..6).map(|number| Entry::Block(block(number))).collect();
		let mut bytes = segment::preamble(&MARKER);
		for entry in &entries {
			bytes.extend(segment::frame(&MARKER, entry, bytes.len() as u64));
		}
		for (at, byte) in edits {
			*at.get_mut(&mut bytes) = byte;
		}
		bytes.truncate(keep.index(bytes.len() + 1));
		let (read, _) = segment::read::<Block>(&bytes);
		prop_assert!(entries.starts_with(&read));
	}
}
