//! Passwords and tokens, kept only as hashes and compared in constant time.

use std::{
    fmt,
    num::NonZeroU32,
    str::FromStr,
    sync::{LazyLock, OnceLock},
};

use ring::{
    hmac, pbkdf2,
    rand::{SecureRandom, SystemRandom},
};
use subtle::ConstantTimeEq;

const SCHEME: &str = "pbkdf2-sha256";
/// A whole fleet logs in at once after a restart, so a login may cost about a millisecond.
const ROUNDS: NonZeroU32 = NonZeroU32::new(4096).unwrap();
const MAX_ROUNDS: u32 = 1_000_000;

type Digest = [u8; 32];

#[derive(Clone)]
pub struct Secret {
    hashed: Option<Box<Pbkdf2>>,
    /// An HMAC under a key that never leaves this process, which is quicker to check than PBKDF2.
    /// A hashed secret gets it at its first match.
    cached_mac: OnceLock<Digest>,
    /// The same after a restart, as long as the configuration gives the secret in the same way.
    fingerprint: Digest,
}

#[derive(Clone, PartialEq, Eq)]
struct Pbkdf2 {
    rounds: NonZeroU32,
    salt: Vec<u8>,
    digest: Digest,
}

#[derive(Debug, thiserror::Error)]
#[error("this is not a hash; make one with `wattbid secret`")]
pub struct NotAHash;

impl Secret {
    pub fn new(plain: &str) -> Self {
        let cached_mac = cached_mac(plain.as_bytes()).into();
        Self { hashed: None, cached_mac, fingerprint: sha256(plain) }
    }

    /// A salted hash that is fit to be stored, and that [`FromStr`] reads.
    pub fn hash(plain: &str) -> String {
        let (salt, mut digest) = (random_bytes::<16>(), Digest::default());
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, &salt, plain.as_bytes(), &mut digest);
        format!("{SCHEME}:{ROUNDS}:{}:{}", hex::encode(salt), hex::encode(digest))
    }

    /// 160 random bits as 40 characters, which both versions of OCPP allow as a password.
    pub fn generate() -> String {
        hex::encode(random_bytes::<20>())
    }

    /// Tells one configured secret from another. It is unsalted, so store only a [hash](Self::hash) of it.
    pub fn fingerprint(&self) -> String {
        hex::encode(self.fingerprint)
    }

    pub fn matches(&self, guess: &[u8]) -> bool {
        let digest = cached_mac(guess);
        if let Some(known) = self.cached_mac.get() {
            return known.ct_eq(&digest).into();
        }
        let matches = self.hashed.as_ref().is_some_and(|s| {
            pbkdf2::verify(pbkdf2::PBKDF2_HMAC_SHA256, s.rounds, &s.salt, guess, &s.digest).is_ok()
        });
        if matches {
            self.cached_mac.get_or_init(|| digest);
        }
        matches
    }
}

/// From the operating system.
pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the operating system has no random numbers");
    bytes
}

fn sha256(text: &str) -> Digest {
    let mut digest = Digest::default();
    digest.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, text.as_bytes()).as_ref());
    digest
}

fn cached_mac(secret: &[u8]) -> Digest {
    static KEY: LazyLock<hmac::Key> =
        LazyLock::new(|| hmac::Key::new(hmac::HMAC_SHA256, &random_bytes::<32>()));
    let mut digest = Digest::default();
    digest.copy_from_slice(hmac::sign(&KEY, secret).as_ref());
    digest
}

impl FromStr for Secret {
    type Err = NotAHash;

    fn from_str(hash: &str) -> Result<Self, NotAHash> {
        let read = || {
            let [SCHEME, rounds, salt, digest] = hash.split(':').collect::<Vec<_>>()[..] else {
                return None;
            };
            Some(Pbkdf2 {
                rounds: rounds.parse().ok().filter(|n: &NonZeroU32| n.get() <= MAX_ROUNDS)?,
                salt: hex::decode(salt).ok()?,
                digest: hex::decode(digest).ok()?.try_into().ok()?,
            })
        };
        let hashed = Some(Box::new(read().ok_or(NotAHash)?));
        Ok(Self { hashed, cached_mac: OnceLock::new(), fingerprint: sha256(hash) })
    }
}

/// Whether two were configured alike.
impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.hashed == other.hashed && self.fingerprint == other.fingerprint
    }
}

impl Eq for Secret {}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<hidden>")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_secret_matches_before_and_after_its_first_use() {
        for secret in [Secret::new("sesame"), Secret::hash("sesame").parse().unwrap()] {
            for _ in 0..2 {
                assert!(!secret.matches(b"sesam") && !secret.matches(b""));
                assert!(secret.matches(b"sesame"));
            }
        }
    }

    #[test]
    fn hashes_are_salted_and_do_not_serve_as_the_secret() {
        let hash = Secret::hash("sesame");
        assert_ne!(hash, Secret::hash("sesame"));
        assert!(!hash.parse::<Secret>().unwrap().matches(hash.as_bytes()));
    }

    #[test]
    fn a_damaged_or_ruinously_slow_hash_is_refused() {
        let hash = Secret::hash("sesame");
        let rounds = |n: &str| hash.replace(":4096:", n);
        for text in ["sesame", &hash[..hash.len() - 2], &rounds(":0:"), &rounds(":4000000000:")] {
            assert!(text.parse::<Secret>().is_err(), "{text}");
        }
    }
}
