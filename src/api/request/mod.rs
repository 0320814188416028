//! What all handlers share: access, extractors, errors, paging, the audit log and the OpenAPI description.

pub mod access;
pub mod audit;
pub mod context;
pub mod extract;
pub mod openapi;
pub mod paging;
pub mod problem;
