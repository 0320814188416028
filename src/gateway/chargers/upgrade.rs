//! The WebSocket handshake, parsed leniently, as chargers bend it.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use hyper::StatusCode;
use percent_encoding::percent_decode_str;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

use crate::ocpp::Version;

const HEAD_BYTES: usize = 8 * 1024;
const MAX_HEADERS: usize = 64;
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// It has no `Debug`, because it holds a password.
pub struct Upgrade {
    /// The last part of the path.
    pub id: Option<String>,
    pub basic: Option<Basic>,
    key: String,
    protocols: Vec<String>,
}

pub struct Basic(
    /// The user, a colon and the password, which need not be text.
    pub Vec<u8>,
);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rejection {
    pub status: StatusCode,
    /// The label under which it is counted.
    pub reason: &'static str,
    pub text: &'static str,
}

impl Upgrade {
    /// Also gives what came after the request. `None` if the client left without asking anything.
    pub async fn read(
        stream: &mut (impl AsyncRead + Unpin),
    ) -> Option<Result<(Self, Vec<u8>), Rejection>> {
        let mut head = Vec::with_capacity(512);
        while head.len() < HEAD_BYTES {
            let room = (HEAD_BYTES - head.len()) as u64;
            stream.take(room).read_buf(&mut head).await.ok().filter(|&read| read > 0)?;
            if let Some(parsed) = Self::parse(&head).transpose() {
                return Some(parsed.map(|(upgrade, length)| (upgrade, head.split_off(length))));
            }
        }
        let status = StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE;
        Some(Err(Rejection { status, reason: "handshake", text: "the request is over 8 KiB" }))
    }

    /// The version to speak, and the response that says so.
    pub fn accept(&self, pinned: Option<Version>) -> Result<(Version, String), Rejection> {
        let mut response = format!(
            "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: {}\r\n",
            derive_accept_key(self.key.as_bytes())
        );
        if self.protocols.is_empty() {
            return Ok((pinned.unwrap_or_default(), response + "\r\n"));
        }
        let allowed = [Version::V16, Version::V201].map(|v| pinned.unwrap_or(v));
        let spoken = self.protocols.iter().find_map(|offer| {
            Some((*allowed.iter().find(|v| offer.eq_ignore_ascii_case(v.subprotocol()))?, offer))
        });
        let (version, offer) = spoken.ok_or(Rejection {
            status: StatusCode::BAD_REQUEST,
            reason: "version",
            text: match pinned {
                None => "offer the subprotocol ocpp1.6 or ocpp2.0.1",
                Some(_) => "this charger is configured for another version of OCPP",
            },
        })?;
        response.extend(["Sec-WebSocket-Protocol: ", offer, "\r\n\r\n"]);
        Ok((version, response))
    }

    /// With the length of the request, once it is whole.
    fn parse(head: &[u8]) -> Result<Option<(Self, usize)>, Rejection> {
        let reject = |status, text| Rejection { status, reason: "handshake", text };
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        let length = match request.parse(head) {
            Ok(httparse::Status::Complete(length)) => length,
            Ok(httparse::Status::Partial) => return Ok(None),
            Err(_) if head[0] == 0x16 => {
                return Err(reject(StatusCode::BAD_REQUEST, "this port has no TLS: use ws://"));
            }
            Err(_) => return Err(reject(StatusCode::BAD_REQUEST, "this is not an HTTP request")),
        };
        let values = |name: &'static str| {
            let named = request.headers.iter().filter(move |h| h.name.eq_ignore_ascii_case(name));
            named.filter_map(|header| str::from_utf8(header.value).ok()).map(str::trim)
        };
        let list = |name| values(name).flat_map(|v| v.split([',', ' '])).filter(|v| !v.is_empty());
        let upgrades = request.method == Some("GET")
            && list("upgrade").any(|to| to.eq_ignore_ascii_case("websocket"));
        let key = values("sec-websocket-key").next().filter(|_| upgrades).ok_or(reject(
            StatusCode::UPGRADE_REQUIRED,
            "this is the OCPP port: chargers open a WebSocket to /ocpp/<id>",
        ))?;
        let upgrade = Self {
            id: request.path.and_then(id_in),
            basic: values("authorization").next().and_then(Basic::parse),
            key: key.to_owned(),
            protocols: list("sec-websocket-protocol").map(str::to_owned).collect(),
        };
        Ok(Some((upgrade, length)))
    }
}

impl Basic {
    pub fn user(&self) -> Option<&str> {
        str::from_utf8(self.0.split(|&byte| byte == b':').next()?).ok()
    }

    /// The password, if the user is `id`. An id may itself hold a colon.
    pub fn password_of(&self, id: &str) -> Option<&[u8]> {
        self.0.strip_prefix(id.as_bytes())?.strip_prefix(b":")
    }

    pub fn header(&self) -> String {
        format!("Basic {}", BASE64.encode(&self.0))
    }

    fn parse(header: &str) -> Option<Self> {
        let (_, encoded) = header.split_once(' ').filter(|h| h.0.eq_ignore_ascii_case("basic"))?;
        BASE64.decode(encoded.trim()).ok().map(Self)
    }
}

impl Rejection {
    pub fn response(self) -> String {
        let Self { status, text, .. } = self;
        let advice = match status {
            StatusCode::UNAUTHORIZED => "WWW-Authenticate: Basic realm=\"ocpp\"\r\n",
            StatusCode::UPGRADE_REQUIRED => "Upgrade: websocket\r\n",
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => "Retry-After: 5\r\n",
            _ => "",
        };
        format!(
            "HTTP/1.1 {status}\r\n{advice}Connection: close\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\r\n{text}\n",
            text.len() + 1
        )
    }
}

fn id_in(target: &str) -> Option<String> {
    let segment = target.split('?').next()?.rsplit('/').find(|segment| !segment.is_empty())?;
    Some(percent_decode_str(segment).decode_utf8_lossy().into_owned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn request(target: &str, headers: &str) -> String {
        format!(
            "GET {target} HTTP/1.1\r\nupgrade: WebSocket\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n{headers}\r\n"
        )
    }

    fn upgrade(target: &str, headers: &str) -> Upgrade {
        Upgrade::parse(request(target, headers).as_bytes()).unwrap().unwrap().0
    }

    #[test]
    fn the_id_is_the_last_segment_decoded_once() {
        for (target, id) in [
            ("/ocpp/CP1", Some("CP1")),
            ("//ocpp/CP1/?to=/CP2", Some("CP1")),
            ("/ws://gw.example/ocpp/Bay%201.A", Some("Bay 1.A")),
            ("/a%2Fb%2520c+d", Some("a/b%20c+d")),
            ("/", None),
        ] {
            assert_eq!(upgrade(target, "").id.as_deref(), id, "{target}");
        }
    }

    #[test]
    fn the_first_offer_that_is_allowed_is_echoed_and_none_is_invented() {
        let answer = |offers: &str, pinned| {
            let (version, response) = upgrade("/CP1", offers).accept(pinned).ok()?;
            assert!(response.contains("s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n"));
            let named = response.lines().find_map(|l| l.strip_prefix("Sec-WebSocket-Protocol: "));
            Some((version, named.unwrap_or_default().to_owned()))
        };
        let all =
            "Sec-WebSocket-Protocol: ocpp2.1,OCPP2.0.1\r\nSec-WebSocket-Protocol: ocpp1.6\r\n";
        assert_eq!(answer(all, None), Some((Version::V201, "OCPP2.0.1".into())));
        assert_eq!(answer(all, Some(Version::V16)), Some((Version::V16, "ocpp1.6".into())));
        assert_eq!(answer("", None), Some((Version::V16, String::new())));
        assert_eq!(answer("", Some(Version::V201)), Some((Version::V201, String::new())));
        assert_eq!(answer("Sec-WebSocket-Protocol: ocpp1.5\r\n", None), None);
        assert_eq!(answer("Sec-WebSocket-Protocol: ocpp2.0.1\r\n", Some(Version::V16)), None);
    }

    #[test]
    fn a_password_is_bytes_and_may_hold_a_colon() {
        let header = "Authorization: basic Q1AxOgD/OgECAwQFBgcICQoLDA0\r\n";
        let basic = upgrade("/CP1", header).basic.unwrap();
        assert_eq!(basic.user(), Some("CP1"));
        let key = hex::encode(basic.password_of("CP1").unwrap());
        assert_eq!(key, "00ff3a0102030405060708090a0b0c0d");
        assert_eq!(basic.password_of("CP"), None);
    }

    proptest! {
        #[test]
        fn a_damaged_request_never_adds_a_line_to_the_response(
            damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 0..4),
        ) {
            let headers = "Sec-WebSocket-Protocol: ocpp1.6\r\nAuthorization: Basic Q1AxOng=\r\n";
            let mut bytes = request("/ocpp/CP%31", headers).into_bytes();
            for (at, byte) in damage {
                *at.get_mut(&mut bytes) = byte;
            }
            if let Ok(Some((upgrade, _))) = Upgrade::parse(&bytes)
                && let Ok((_, response)) = upgrade.accept(None)
            {
                prop_assert!(response.lines().count() <= 6 && response.ends_with("\r\n\r\n"));
            }
        }
    }
}
