//! Messages on the terminal.

use std::{
    fmt::Display,
    io::{self, Write},
};

/// Writes a line to standard error. `eprintln!` would panic if that is closed, or its disk is full.
pub fn remark(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn warn(problem: impl Display) {
    remark(format_args!("warning: {problem}"));
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Says how files were read, with any warnings.
pub fn tell(remarks: &crate::input::Remarks) {
    remarks.notes.iter().for_each(|note| remark(format_args!("read {note}")));
    remarks.warnings.iter().for_each(warn);
}
