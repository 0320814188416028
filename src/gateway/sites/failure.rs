//! Why a site stopped without being told to.

use crate::store;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error("{0}")]
    Site(String),
}
