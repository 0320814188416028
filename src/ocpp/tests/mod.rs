//! What real chargers and CPMSs do, played through a hub with a real site behind it.

mod calls;
mod chaos;
mod connection;
mod cost;
mod forms;
mod fuzz;
mod instructions;
mod iso15118;
mod meters;
mod observing;
mod outage;
mod outside;
mod probing;
mod profiles;
mod proxy;
mod records;
mod rig;
mod scenes;
mod sequence;
mod setup;
mod sharing;
mod transactions;
