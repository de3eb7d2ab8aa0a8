//! The token and the TLS files. Files are read again when they may have been rotated.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
    sync::{Mutex, OnceLock},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use tonic::{
    metadata::AsciiMetadataValue,
    transport::{Certificate, ClientTlsConfig, Identity},
};

use crate::{Error, Result};

const FILE_BYTES_MAX: u64 = 4 << 20;

#[derive(Clone)]
pub(crate) enum TokenSource {
    Text(String),
    File(PathBuf),
}

pub(crate) struct Token {
    source: TokenSource,
    header: Mutex<AsciiMetadataValue>,
}

impl Token {
    pub fn load(source: TokenSource) -> Result<Self> {
        Ok(Self { header: Mutex::new(source.header()?), source })
    }

    pub fn header(&self) -> AsciiMetadataValue {
        self.header.lock().unwrap().clone()
    }

    /// Reads the file again, and says whether the token now differs from the `refused` one.
    pub fn renew(&self, refused: &AsciiMetadataValue) -> bool {
        let mut header = self.header.lock().unwrap();
        if let Ok(fresh) = self.source.header() {
            *header = fresh;
        }
        *header != *refused
    }
}

impl TokenSource {
    fn header(&self) -> Result<AsciiMetadataValue> {
        let text = match self {
            Self::Text(text) => text.clone(),
            Self::File(path) => first_token(&read(path)?)
                .ok_or_else(|| Error::invalid(format!("{path:?} holds no token")))?,
        };
        let token = text.as_bytes().trim_ascii();
        let bad = || Error::invalid("a token is one word of printable ASCII");
        if token.is_empty() || !token.iter().all(u8::is_ascii_graphic) {
            return Err(bad());
        }
        let header = AsciiMetadataValue::try_from([b"Bearer ", token].concat());
        let mut header = header.map_err(|_| bad())?;
        header.set_sensitive(true);
        Ok(header)
    }
}

/// Takes any file that a replica takes for its own tokens, however an editor saved it.
fn first_token(file: &[u8]) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&file.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match file {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(file).into_owned(),
    };
    let mut lines = text.trim_start_matches('\u{feff}').split(['\r', '\n']).map(str::trim);
    lines.find(|line| !line.is_empty() && !line.starts_with('#')).map(str::to_owned)
}

#[derive(Clone, Default)]
pub(crate) struct Tls {
    pub ca_file: Option<PathBuf>,
    pub identity_files: Option<(PathBuf, PathBuf)>,
    pub server_name: Option<String>,
}

impl Tls {
    pub fn is_set(&self) -> bool {
        self.ca_file.is_some() || self.identity_files.is_some() || self.server_name.is_some()
    }

    pub fn config(&self, host: &str) -> Result<ClientTlsConfig> {
        let roots = match &self.ca_file {
            Some(path) => read_pem(path, "CERTIFICATE-----")?,
            None => system_roots().into(),
        };
        let mut config = ClientTlsConfig::new()
            .domain_name(self.server_name.as_deref().unwrap_or(host))
            .ca_certificate(Certificate::from_pem(roots));
        if let Some((certificate, key)) = &self.identity_files {
            let certificate = read_pem(certificate, "CERTIFICATE-----")?;
            let key = read_pem(key, "PRIVATE KEY-----")?;
            config = config.identity(Identity::from_pem(certificate, key));
        }
        Ok(config)
    }
}

fn system_roots() -> &'static str {
    static ROOTS: OnceLock<String> = OnceLock::new();
    ROOTS.get_or_init(|| {
        let roots = rustls_native_certs::load_native_certs().certs;
        let encoded = roots.iter().map(|root| BASE64_STANDARD.encode(root));
        encoded
            .map(|root| format!("-----BEGIN CERTIFICATE-----\n{root}\n-----END CERTIFICATE-----\n"))
            .collect()
    })
}

fn read_pem(path: &Path, label: &str) -> Result<Vec<u8>> {
    let pem = read(path)?;
    if !String::from_utf8_lossy(&pem).contains(label) {
        let what = label.trim_end_matches('-').to_lowercase();
        return Err(Error::invalid(format!("{path:?} holds no PEM {what}")));
    }
    Ok(pem)
}

fn read(path: &Path) -> Result<Vec<u8>> {
    let mut content = Vec::new();
    File::open(path)
        .and_then(|file| file.take(FILE_BYTES_MAX + 1).read_to_end(&mut content))
        .map_err(|error| Error::invalid(format!("cannot read {path:?}: {error}")))?;
    if content.len() as u64 > FILE_BYTES_MAX {
        return Err(Error::invalid(format!("{path:?} is too large for a credential")));
    }
    Ok(content)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_token_is_found_in_any_editors_file() {
        let text = "\u{feff}# rotated in May\r\n\r\n new \r\nold\r\n";
        let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for file in [text.as_bytes(), &little, &big] {
            assert_eq!(first_token(file).as_deref(), Some("new"));
        }
        assert_eq!(first_token(b"# none yet\n"), None);
    }
}
