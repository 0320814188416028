//! [`Site`], which passes each event to the owners of the state, in the right order.

mod commands;
mod reports;
mod site;
mod storage;
mod transactions;

pub use site::Site;
