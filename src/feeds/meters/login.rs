//! Logs in to a meter with a name and a password, by the scheme that the meter asks for.

use std::fmt::Write;

use base64::{Engine, engine::general_purpose::STANDARD};
use http_auth::{ChallengeParser, ChallengeRef};
use md5::{Digest as _, Md5};
use reqwest::header::{HeaderMap, HeaderValue, WWW_AUTHENTICATE};
use ring::digest::{SHA256, SHA512_256, digest};

use crate::{gateway::Hidden, store::new_secret};

#[derive(Debug, Clone, PartialEq)]
pub struct Credentials {
    pub username: String,
    pub password: Hidden,
}

/// What a meter has asked for so far.
#[derive(Default)]
pub enum Login {
    /// Nothing is sent before it asks, since Basic would show the password of a meter that uses Digest.
    #[default]
    NotAsked,
    Basic,
    Digest(Challenge),
}

/// A Digest challenge (RFC 7616). It serves for many requests, until the meter sends another.
pub struct Challenge {
    algorithm: Algorithm,
    /// The algorithm's name ends in "-sess".
    per_session: bool,
    /// As the meter wrote it, to be sent back.
    algorithm_name: Option<String>,
    realm: String,
    nonce: String,
    opaque: Option<String>,
    /// It offers `qop=auth`. Old devices do not (RFC 2069).
    counts_requests: bool,
    client_nonce: String,
    requests: u32,
}

/// The weakest comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Algorithm {
    Md5,
    Sha256,
    Sha512_256,
}

impl Login {
    /// Takes the scheme from the headers of a refusal. Fails with the reason if it cannot be used.
    pub fn asked(&mut self, headers: &HeaderMap) -> Result<(), String> {
        let values = headers.get_all(WWW_AUTHENTICATE).iter().map(HeaderValue::as_bytes);
        let values: Vec<_> = values.map(String::from_utf8_lossy).collect();
        let challenges = values.iter().flat_map(|value| ChallengeParser::new(value).flatten());
        let client_nonce = new_secret().map_err(|error| error.to_string())?;
        let usable = challenges.filter_map(|offered| Challenge::new(&offered, &client_nonce));
        let strongest = usable.max_by_key(|own| own.algorithm);
        let names_digest =
            values.iter().any(|value| value.to_ascii_lowercase().contains("digest "));
        match strongest {
            Some(challenge) => *self = Self::Digest(challenge),
            None if names_digest => {
                return Err(format!(
                    "it asks for a kind of Digest login that is not supported: {:.200}",
                    values.join(", ").escape_debug().to_string()
                ));
            }
            // A meter that has used Digest is never sent its password.
            None if matches!(self, Self::Digest(_)) => {}
            None => *self = Self::Basic,
        }
        Ok(())
    }

    /// The `Authorization` header of a GET of `target`, which is a path with its query.
    pub fn header(&mut self, credentials: &Credentials, target: &str) -> Option<HeaderValue> {
        let Credentials { username, password: Hidden(password) } = credentials;
        let text = match self {
            Self::NotAsked => return None,
            Self::Basic => format!("Basic {}", STANDARD.encode(format!("{username}:{password}"))),
            Self::Digest(challenge) => challenge.answer(username, password, target),
        };
        let mut header = HeaderValue::from_bytes(text.as_bytes()).ok()?;
        header.set_sensitive(true);
        Some(header)
    }
}

impl Challenge {
    fn new(offered: &ChallengeRef, client_nonce: &str) -> Option<Self> {
        let parameter = |name: &str| {
            let found = offered.params.iter().find(|(own, _)| own.eq_ignore_ascii_case(name));
            found.map(|(_, value)| value.to_unescaped())
        };
        let (algorithm_name, protections) = (parameter("algorithm"), parameter("qop"));
        let plain = |list: &String| list.split(',').any(|own| own.trim() == "auth");
        if !offered.scheme.eq_ignore_ascii_case("Digest") || !protections.as_ref().is_none_or(plain)
        {
            return None;
        }
        let name = algorithm_name.as_deref().unwrap_or("MD5").to_ascii_uppercase();
        let algorithm = match name.trim_end_matches("-SESS") {
            "MD5" => Algorithm::Md5,
            "SHA-256" => Algorithm::Sha256,
            "SHA-512-256" => Algorithm::Sha512_256,
            _ => return None,
        };
        Some(Self {
            algorithm,
            per_session: name.ends_with("-SESS"),
            algorithm_name,
            realm: parameter("realm")?,
            nonce: parameter("nonce")?,
            opaque: parameter("opaque"),
            counts_requests: protections.is_some(),
            client_nonce: client_nonce.to_owned(),
            requests: 0,
        })
    }

    /// RFC 7616, section 3.4.
    fn answer(&mut self, username: &str, password: &str, target: &str) -> String {
        self.requests = self.requests.wrapping_add(1);
        let Self { realm, nonce, client_nonce, .. } = &*self;
        let count = format!("{:08x}", self.requests);
        let hash = |parts: &[&str]| self.algorithm.hash(&parts.join(":"));
        let mut secret = hash(&[username, realm, password]);
        if self.per_session {
            secret = hash(&[&secret, nonce, client_nonce]);
        }
        let request = hash(&["GET", target]);
        let response = match self.counts_requests {
            true => hash(&[&secret, nonce, &count, client_nonce, "auth", &request]),
            false => hash(&[&secret, nonce, &request]),
        };
        let [username, realm, nonce, target] = [username, realm, nonce, target].map(quoted);
        let mut text = format!(
            "Digest username={username}, realm={realm}, nonce={nonce}, uri={target}, response=\"{response}\""
        );
        // Writing to a string cannot fail.
        if let Some(name) = &self.algorithm_name {
            _ = write!(text, ", algorithm={name}");
        }
        if self.counts_requests {
            _ = write!(text, ", qop=auth, nc={count}, cnonce=\"{client_nonce}\"");
        }
        if let Some(opaque) = &self.opaque {
            _ = write!(text, ", opaque={}", quoted(opaque));
        }
        text
    }
}

impl Algorithm {
    fn hash(self, text: &str) -> String {
        match self {
            Self::Md5 => hex::encode(Md5::digest(text)),
            Self::Sha256 => hex::encode(digest(&SHA256, text.as_bytes())),
            Self::Sha512_256 => hex::encode(digest(&SHA512_256, text.as_bytes())),
        }
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ask(login: &mut Login, challenges: &[&str]) -> Result<(), String> {
        let header = |text: &&str| (WWW_AUTHENTICATE, text.parse().unwrap());
        login.asked(&challenges.iter().map(header).collect())
    }

    fn header(login: &mut Login) -> String {
        let password = Hidden("Circle of Life".to_owned());
        let header =
            login.header(&Credentials { username: "Mufasa".into(), password }, "/dir/index.html");
        header.map_or(String::new(), |header| header.to_str().unwrap().to_owned())
    }

    /// The values are those of RFC 7616, section 3.9.1.
    #[test]
    fn the_strongest_challenge_is_answered_as_in_the_specification() {
        let [md5, sha] = ["MD5", "SHA-256"].map(|algorithm| {
            format!(
                "Digest realm=\"http-auth@example.org\", qop=\"auth, auth-int\", algorithm={algorithm}, \
                 nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\", opaque=\"kept\""
            )
        });
        for (challenges, response) in [
            (&["Basic realm=\"meter\"", &md5][..], "8ca523f5e9506fed4657c9700eebdbec"),
            (&[&sha, &md5], "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
        ] {
            let mut login = Login::default();
            ask(&mut login, challenges).unwrap();
            let Login::Digest(challenge) = &mut login else { panic!("{challenges:?}") };
            challenge.client_nonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ".to_owned();
            let first = header(&mut login);
            assert!(first.contains(response) && first.ends_with("opaque=\"kept\""), "{first}");
            assert!(header(&mut login).contains("nc=00000002"));
        }
    }

    #[test]
    fn the_password_goes_only_to_a_meter_that_asks_and_has_no_digest() {
        let mut login = Login::default();
        assert_eq!(header(&mut login), "");
        let unknown = ask(&mut login, &["Digest realm=\"r\", nonce=\"n\", algorithm=SHA-1"]);
        assert!(unknown.unwrap_err().contains("SHA-1") && header(&mut login).is_empty());
        ask(&mut login, &[]).unwrap();
        assert_eq!(header(&mut login), "Basic TXVmYXNhOkNpcmNsZSBvZiBMaWZl");
        ask(&mut login, &["Digest realm=\"r\", nonce=\"n\""]).unwrap();
        ask(&mut login, &["Basic realm=\"r\""]).unwrap();
        assert!(header(&mut login).starts_with("Digest "));
    }
}
