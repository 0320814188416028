//! Signs links and seals cookies, with a key that the store keeps for all nodes.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use ring::{
    aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey},
    hmac,
};
use subtle::ConstantTimeEq;

use crate::gateway::random_bytes;

/// 120 bits keep a QR code coarse enough to scan from arm's length.
const SIGNATURE_BYTES: usize = 15;

pub struct Keys {
    signing: hmac::Key,
    sealing: LessSafeKey,
}

impl Keys {
    pub fn new(secret: &str) -> Self {
        let root = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
        let sealing = UnboundKey::new(&CHACHA20_POLY1305, hmac::sign(&root, b"seal").as_ref());
        Self {
            signing: hmac::Key::new(hmac::HMAC_SHA256, hmac::sign(&root, b"sign").as_ref()),
            sealing: LessSafeKey::new(sealing.expect("a SHA-256 digest is as long as the key")),
        }
    }

    /// The first of `parts` says what the signature is for.
    pub fn sign(&self, parts: &[&str]) -> String {
        let mut context = hmac::Context::with_key(&self.signing);
        for part in parts {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part.as_bytes());
        }
        BASE64.encode(&context.sign().as_ref()[..SIGNATURE_BYTES])
    }

    pub fn verify(&self, parts: &[&str], signature: &str) -> bool {
        self.sign(parts).as_bytes().ct_eq(signature.as_bytes()).into()
    }

    pub fn seal(&self, text: &str) -> Option<String> {
        let (nonce, mut bytes) = (random_bytes::<NONCE_LEN>(), text.as_bytes().to_vec());
        self.sealing
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut bytes)
            .ok()?;
        Some(BASE64.encode([&nonce[..], &bytes].concat()))
    }

    pub fn open(&self, sealed: &str) -> Option<String> {
        let mut bytes = BASE64.decode(sealed).ok()?;
        let (nonce, bytes) = bytes.split_first_chunk_mut()?;
        let text = self
            .sealing
            .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), bytes)
            .ok()?;
        String::from_utf8(text.to_vec()).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_fits_only_its_own_parts_and_key() {
        let (keys, other) = (Keys::new("one"), Keys::new("two"));
        let signature = keys.sign(&["bay", "CP1", "12"]);
        assert!(keys.verify(&["bay", "CP1", "12"], &signature));
        assert!(!keys.verify(&["bay", "CP11", "2"], &signature));
        assert!(!other.verify(&["bay", "CP1", "12"], &signature));
    }

    #[test]
    fn a_seal_opens_only_whole_and_with_its_key() {
        let keys = Keys::new("one");
        let sealed = keys.seal("token").unwrap();
        assert_eq!(keys.open(&sealed).as_deref(), Some("token"));
        assert_eq!(
            [Keys::new("two").open(&sealed), keys.open(&sealed[4..]), keys.open("")],
            [None, None, None]
        );
    }
}
