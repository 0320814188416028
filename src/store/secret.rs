//! Random secrets, and their hashes.

use ring::{
    digest::SHA256,
    rand::{SecureRandom, SystemRandom},
};

use super::Error;

/// 192 random bits, in hexadecimal.
pub fn new_secret() -> Result<String, Error> {
    let mut bytes = [0; 24];
    let filled = SystemRandom::new().fill(&mut bytes);
    filled.map_err(|_| Error::Unavailable("the system gave no random numbers".into()))?;
    Ok(hex::encode(bytes))
}

/// SHA-256 in hexadecimal. That is enough to hide a random secret, though not a password.
pub fn digest(text: &str) -> String {
    hex::encode(ring::digest::digest(&SHA256, text.as_bytes()))
}
