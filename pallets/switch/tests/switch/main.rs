//! The runtime's rules of the switch, with the real `pallet-grandpa` and `pallet-session`.

mod asking;
mod chain;
mod last_block;
mod later_voters;
mod migration;
mod mock;
mod random;
mod signs;
