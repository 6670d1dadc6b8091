//! The election and governance, on the whole runtime with nodes that a test switches on and off.

mod adversary;
mod chain;
mod fees;
mod filling;
mod governance;
mod invariants;
mod pace;
mod pay;
mod proxies;
mod recovery;
mod seats;
mod settings;
mod signs;
mod slashing;
mod statements;
