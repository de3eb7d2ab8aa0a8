//! Reads the small files that people write, however their editor saved them.

use std::{fmt::Display, fs::File, io::Read, path::Path};

use anyhow::{Context, Result, ensure};

const FILE_BYTES_MAX: u64 = 1 << 20;

/// The file's text, with no byte-order mark and with `\n` ending its lines.
pub fn read(path: &Path) -> Result<String> {
    let name = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(FILE_BYTES_MAX + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {name}"))?;
    ensure!(bytes.len() as u64 <= FILE_BYTES_MAX, "{name} is larger than 1 MiB");
    let text = decode(&bytes).filter(|text| !text.contains('\0')).with_context(|| {
        format!("{name} is not text: save it as UTF-8, or as UTF-16 with a byte-order mark")
    })?;
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode(bytes: &[u8]) -> Option<String> {
    let unit = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => return String::from_utf8(bytes.to_vec()).ok(),
    };
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

/// A parser's message quotes the file, whose control characters must not reach a terminal.
pub fn printable(message: &impl Display) -> String {
    message.to_string().trim_end().replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}
