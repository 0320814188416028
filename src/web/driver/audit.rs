//! What drivers do from their phones is in the audit log, as operators' commands are.

use crate::gateway::{Operator, Role};

/// Who the log names. Nothing is permitted on the strength of it.
pub fn driver() -> Operator {
    Operator { name: "driver".to_owned(), role: Role::ReadOnly }
}
