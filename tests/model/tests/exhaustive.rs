use pbft_model::{Chain, Protocol};
use stateright::Checker;

#[test]
fn no_behaviour_of_one_traitor_among_four_breaks_agreement() {
	let checker = Protocol::check(Chain::two_against_one());
	println!("{} states", checker.unique_state_count());
	checker.assert_properties();
}
