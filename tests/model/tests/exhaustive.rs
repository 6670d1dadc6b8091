use pbft_model::{Chain, Protocol};
use stateright::Checker;

fn check(parents: &[u8]) {
	let checker = Protocol::check(Chain::new(parents));
	println!("{parents:?}: {} states", checker.unique_state_count());
	checker.assert_properties();
}

#[test]
fn a_fork_of_two_blocks_against_one_is_safe() {
	check(&[0, 1, 0]);
}
