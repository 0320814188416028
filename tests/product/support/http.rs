//! One HTTP request, written by hand so that it may be as odd as a test needs.

use std::io::{self, Read, Write};

use serde_json::Value;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// The status line and the headers, in lower case.
    pub head: String,
    pub body: String,
}

/// Reads until the server closes the connection.
pub fn exchange(stream: &mut (impl Read + Write), request: &[u8]) -> io::Result<Reply> {
    // A server may answer and close before it has read everything.
    let written = stream.write_all(request);
    let mut bytes = Vec::new();
    let read = stream.read_to_end(&mut bytes);
    let text = String::from_utf8_lossy(&bytes);
    let Some((head, body)) = text.split_once("\r\n\r\n") else {
        return written.and(read).and(Err(io::ErrorKind::UnexpectedEof.into()));
    };
    let status = head[9..12].parse().map_err(io::Error::other)?;
    Ok(Reply { status, head: head.to_lowercase(), body: body.to_owned() })
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}
