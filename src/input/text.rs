//! From a file's bytes to its text: size limits, gzip, encodings and line ends.

use std::{fs::File, io::Read, path::Path};

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use super::{Encoding, Error, workbook};

/// The most bytes in a file, packed or unpacked.
const LARGEST: u64 = 256 << 20;
/// Tables shrink about tenfold, and gzip can shrink padding a thousandfold.
const MOST_EXPANSION: u64 = 200;
/// Up to this size, any expansion is harmless.
const SMALL: u64 = 16 << 20;

/// A file's text, with `\n` for each line end.
#[derive(Debug, Default)]
pub struct Text {
    pub content: String,
    /// In place of the content, each sheet of a workbook: its name, and its cells as CSV.
    pub sheets: Vec<(String, String)>,
    /// It was not Unicode, and was taken for Windows-1252.
    pub guessed: bool,
}

/// The text of a file in any usual encoding, gzipped or not.
pub fn read_text(path: &Path) -> Result<String, Error> {
    Text::read(path, None).map(|text| text.content).map_err(|e| e.in_file(path))
}

impl Text {
    pub fn read(path: &Path, encoding: Option<Encoding>) -> Result<Self, Error> {
        Self::decode(bytes(path)?, encoding)
    }

    /// The same for a file that may be a workbook.
    pub fn read_table(path: &Path, encoding: Option<Encoding>) -> Result<Self, Error> {
        match bytes(path)? {
            bytes if workbook::is_workbook(&bytes) => {
                Ok(Self { sheets: workbook::sheets(&bytes)?, ..Self::default() })
            }
            bytes => Self::decode(bytes, encoding),
        }
    }

    /// UTF-8 is not copied, as a large trace would then need its size in memory twice.
    pub fn decode(mut bytes: Vec<u8>, encoding: Option<Encoding>) -> Result<Self, Error> {
        if bytes.starts_with(&[0x1f, 0x8b]) {
            bytes = unpack(&bytes)?;
        }
        if workbook::is_workbook(&bytes) {
            return Err(Error::new("is a workbook or a zip archive: save or unpack it as text"));
        }
        let marked = encoding_rs::Encoding::for_bom(&bytes).map(|(marked, _)| marked);
        let known = marked.or(encoding.map(|stated| stated.0)).or_else(|| unmarked(&bytes));
        let mut content = match known {
            Some(utf8) if utf8 == UTF_8 => String::from_utf8(bytes)
                .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()),
            _ => known.unwrap_or(WINDOWS_1252).decode(&std::mem::take(&mut bytes)).0.into_owned(),
        };
        // DOS ends a file with Ctrl-Z, and some loggers pad theirs.
        content.truncate(content.trim_end_matches(['\u{1a}', '\0']).len());
        content.drain(..content.len() - content.trim_start_matches('\u{feff}').len());
        if content.lines().next().is_some_and(|line| line.contains('\0')) {
            return Err(Error::new(
                "is not text in UTF-8, UTF-16 or a code page: save it as UTF-8",
            ));
        }
        Ok(Self { content: plain_line_ends(content), sheets: Vec::new(), guessed: known.is_none() })
    }
}

#[cfg(test)]
impl From<&str> for Text {
    fn from(content: &str) -> Self {
        Self { content: content.to_owned(), ..Self::default() }
    }
}

fn bytes(path: &Path) -> Result<Vec<u8>, Error> {
    let unreadable = |e| Error::new(format!("cannot be read: {e}"));
    let oversized = || Error::new(format!("is over the limit of {} MiB: split it", LARGEST >> 20));
    let file = File::open(path).map_err(unreadable)?;
    let length = file.metadata().map_err(unreadable)?.len();
    if length > LARGEST {
        return Err(oversized());
    }
    // A pipe does not know its length.
    at_most(file, LARGEST, length as usize).map_err(unreadable)?.ok_or_else(oversized)
}

/// With `\n` for `\r\n` and `\r`, and without NUL.
fn plain_line_ends(text: String) -> String {
    if memchr::memchr2(b'\r', 0, text.as_bytes()).is_none() {
        return text;
    }
    let (mut bytes, mut after_return) = (text.into_bytes(), false);
    bytes.retain_mut(|byte| {
        let second_half = std::mem::replace(&mut after_return, *byte == b'\r') && *byte == b'\n';
        if after_return {
            *byte = b'\n';
        }
        !second_half && *byte != 0
    });
    // Only ASCII was changed, so it is still UTF-8.
    String::from_utf8(bytes).unwrap_or_default()
}

fn unpack(packed: &[u8]) -> Result<Vec<u8>, Error> {
    let limit = (packed.len() as u64 * MOST_EXPANSION).clamp(SMALL, LARGEST);
    at_most(MultiGzDecoder::new(packed), limit, 0)
        .map_err(|e| Error::new(format!("is a damaged or incomplete gzip file: {e}")))?
        .ok_or_else(|| {
            Error::new(format!(
                "expands too far: a gzip file may grow {MOST_EXPANSION} times, up to {} MiB",
                LARGEST >> 20
            ))
        })
}

fn at_most(source: impl Read, limit: u64, expected: usize) -> std::io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::with_capacity(expected + 1);
    source.take(limit + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() as u64 <= limit).then_some(bytes))
}

/// The Unicode encoding of text that has no byte-order mark.
fn unmarked(bytes: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let start = &bytes[..bytes.len().min(1024)];
    let zeros = |from| start.iter().skip(from).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0) * 4 > start.len(), zeros(1) * 4 > start.len()) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => std::str::from_utf8(bytes).is_ok().then_some(UTF_8),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::{Compression, write::GzEncoder};

    use super::*;

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut packer = GzEncoder::new(Vec::new(), Compression::default());
        packer.write_all(bytes).unwrap();
        packer.finish().unwrap()
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        let wide = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(order).collect()
        };
        for bytes in [
            "Süd,1\n".into(),
            "\u{feff}Süd,1\r\n".into(),
            b"S\xfcd,1\r\0\x1a".to_vec(),
            wide("\u{feff}Süd,1\r\n", u16::to_le_bytes),
            wide("Süd,1\n", u16::to_le_bytes),
            wide("Süd,1\n", u16::to_be_bytes),
            [gzip("Süd".as_bytes()), gzip(b",1\n")].concat(),
        ] {
            assert_eq!(Text::decode(bytes.clone(), None).unwrap().content, "Süd,1\n", "{bytes:?}");
        }
        let stated = Text::decode(b"\xa3\xf3d\x9f".to_vec(), "windows-1250".parse().ok()).unwrap();
        assert_eq!((&*stated.content, stated.guessed), ("Łódź", false));
    }

    #[test]
    fn what_is_too_large_or_not_text_is_refused() {
        let refusal = |bytes: &[u8]| Text::decode(bytes.to_vec(), None).unwrap_err().to_string();
        assert!(refusal(&gzip(&vec![b' '; 1 << 20]).repeat(17)).contains("expands too far"));
        assert!(refusal(&gzip(b"a,b\n1,2\n")[..15]).contains("incomplete gzip"));
        assert!(refusal(b"PK\x03\x04").contains("workbook"));
        assert!(refusal(b"\x7fELF\x02\x01\x01\0\0\0\0\x03").contains("not text"));

        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(LARGEST + 1).unwrap();
        assert!(read_text(file.path()).unwrap_err().to_string().contains("limit of 256 MiB"));
    }
}
