//! What the runtime does with transactions: their limits, classes and fees, and the trial of an upgrade.

mod chain;
mod classes;
mod fees;
mod limits;
mod upgrades;
