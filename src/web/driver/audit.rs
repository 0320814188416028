//! What drivers do from their phones is in the audit log, as operators' commands are.

use crate::gateway::{Operator, Role};

/// The name under which drivers' actions are logged. It grants no access.
pub fn driver() -> Operator {
    Operator { name: "driver".to_owned(), role: Role::ReadOnly }
}
