//! Tests of the binary, as its users meet it.

mod gateway;
mod support;
