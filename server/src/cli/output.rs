//! Standard output: raw bytes for a pipe, escaped text for a terminal, or JSON.

use std::{
    fmt::Write as _,
    io::{self, BufWriter, IsTerminal, Stdout, Write},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use outis_client::Value;
use serde_json::json;

use super::failure::Failure;

pub struct Output {
    pub json: bool,
    pub terminal: bool,
    /// As in `outis get big | head`: the reader has what it wants. That is no failure, and changes
    /// no exit code, but a command that only prints may stop.
    pub closed: bool,
    stdout: BufWriter<Stdout>,
}

impl Output {
    pub fn new(json: bool) -> Self {
        let terminal = io::stdout().is_terminal();
        Self { json, terminal, closed: false, stdout: BufWriter::new(io::stdout()) }
    }

    /// A command's only value. A pipe gets it exactly, with no newline added.
    pub fn sole(&mut self, value: &[u8]) -> Result<(), Failure> {
        if self.terminal { self.item(value, false) } else { self.raw(value) }
    }

    /// One of several values or names.
    pub fn item(&mut self, item: &[u8], null: bool) -> Result<(), Failure> {
        if self.terminal {
            return self.line(&escape(item));
        }
        self.raw(item)?;
        self.raw(if null { b"\0" } else { b"\n" })
    }

    /// One line of JSON.
    pub fn document(&mut self, document: &serde_json::Value) -> Result<(), Failure> {
        self.line(&defuse(&document.to_string()))
    }

    /// Our own words. What came from elsewhere must have been through [`escape`].
    pub fn line(&mut self, line: &str) -> Result<(), Failure> {
        self.raw(line.as_bytes())?;
        self.raw(b"\n")
    }

    pub fn raw(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.write(|stdout| stdout.write_all(bytes))
    }

    pub fn flush(&mut self) -> Result<(), Failure> {
        self.write(Write::flush)
    }

    fn write(
        &mut self,
        write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>,
    ) -> Result<(), Failure> {
        match write(&mut self.stdout) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => self.closed = true,
            result => {
                result.map_err(|error| Failure::io("cannot write to standard output", &error))?
            }
        }
        Ok(())
    }
}

/// One line on standard error. Unlike `eprintln!`, it does not panic when that is closed.
pub fn note(line: &str) {
    _ = writeln!(io::stderr(), "{}", defuse(line));
}

/// A value as the API's own JSON has it.
pub fn value_json(value: &Value) -> serde_json::Value {
    match value.as_text() {
        Some(text) => json!({"text": text}),
        None => json!({"data": BASE64_STANDARD.encode(value.as_bytes())}),
    }
}

/// Makes any bytes one line that a terminal shows and does not obey.
pub fn escape(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                '\\' | '\n' | '\r' | '\t' => text.extend(c.escape_default()),
                c if c.is_ascii_control() => _ = write!(text, "\\x{:02x}", u32::from(c)),
                c if is_unsafe(c) => text.extend(c.escape_unicode()),
                c => text.push(c),
            }
        }
        for byte in chunk.invalid() {
            _ = write!(text, "\\x{byte:02x}");
        }
    }
    text
}

/// Escapes what is unsafe in JSON's way: serde leaves DEL, C1 controls and direction marks alone.
fn defuse(line: &str) -> String {
    let mut text = String::with_capacity(line.len());
    for c in line.chars() {
        if is_unsafe(c) {
            _ = write!(text, "\\u{:04x}", u32::from(c));
        } else {
            text.push(c);
        }
    }
    text
}

/// Controls, line separators, and the marks that reorder the text around them.
fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `bytes` for people.
pub fn size(bytes: u64) -> String {
    let units = [(1u64 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")];
    match units.into_iter().find(|(unit, _)| bytes >= *unit) {
        Some((unit, name)) => format!("{:.1} {name}", bytes as f64 / unit as f64),
        None => format!("{bytes} B"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_terminal_gets_no_control_characters() {
        assert_eq!(escape("é 日本 \"a\"".as_bytes()), "é 日本 \"a\"");
        assert_eq!(escape(b"\x1b[2J\n\\n\x7f\xff"), r"\x1b[2J\n\\n\x7f\xff");
        assert_eq!(escape("\u{9b}\u{202e}".as_bytes()), r"\u{9b}\u{202e}");
    }

    #[test]
    fn defused_json_means_the_same() {
        let document = json!({"text": "\x1b\x7f\u{9b}\u{202e}\\é"});
        let line = defuse(&document.to_string());
        assert!(!line.chars().any(is_unsafe));
        assert_eq!(serde_json::from_str::<serde_json::Value>(&line).unwrap(), document);
    }
}
