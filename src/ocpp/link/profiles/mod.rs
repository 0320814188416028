//! The site's profiles on their way to a charger, in a form that the charger takes.

mod abilities;
mod alternatives;
pub mod attempt;
pub mod forms;
pub mod sender;
