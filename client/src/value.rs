//! What objects hold.

use std::fmt;

use bytes::Bytes;
use outis_proto::v1::{self, value::Kind};
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, ErrorKind, Result};

const BYTES_MAX: usize = 1 << 20;

/// Text or bytes, at most 1 MiB. It comes back as it was sent: text `"a"` and bytes `b"a"` differ.
///
/// Values may be secrets, so `Debug` shows only the size.
///
/// ```
/// use outis_client::Value;
///
/// assert_eq!(Value::from("on").as_text(), Some("on"));
/// assert_eq!(Value::from(b"on").as_text(), None);
/// assert_eq!(Value::json(&[1, 2])?.parse_json::<Vec<u8>>()?, [1, 2]);
/// # Ok::<(), outis_client::Error>(())
/// ```
#[derive(Clone, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Value(Content);

#[derive(Clone, Eq, Hash, Ord, PartialEq, PartialOrd)]
enum Content {
    Text(String),
    Data(Bytes),
}

impl Value {
    /// Encodes `value` as JSON text. Object keys are sorted, so equal maps give one set element.
    pub fn json<T: Serialize + ?Sized>(value: &T) -> Result<Self> {
        let mut tree = serde_json::to_value(value).map_err(|error| json_error("encode", &error))?;
        tree.sort_all_objects();
        Ok(tree.to_string().into())
    }

    /// Decodes the value as JSON.
    pub fn parse_json<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(self.as_bytes()).map_err(|error| json_error("decode", &error))
    }

    /// The text, or `None` if the value was sent as bytes.
    pub fn as_text(&self) -> Option<&str> {
        match &self.0 {
            Content::Text(text) => Some(text),
            Content::Data(_) => None,
        }
    }

    /// The bytes, or the text as UTF-8.
    pub fn as_bytes(&self) -> &[u8] {
        match &self.0 {
            Content::Text(text) => text.as_bytes(),
            Content::Data(data) => data,
        }
    }

    pub(crate) fn into_wire(self) -> Result<v1::Value> {
        let bytes = self.as_bytes().len();
        if bytes > BYTES_MAX {
            return Err(Error::invalid(format!("a value is at most 1 MiB, not {bytes} bytes")));
        }
        let kind = match self.0 {
            Content::Text(text) => Kind::Text(text),
            Content::Data(data) => Kind::Data(data),
        };
        Ok(v1::Value { kind: Some(kind) })
    }

    pub(crate) fn from_wire(value: v1::Value) -> Result<Self> {
        match value.kind {
            Some(Kind::Text(text)) => Ok(text.into()),
            // Copied, so that a small value does not keep a whole page alive.
            Some(Kind::Data(data)) => Ok(data[..].into()),
            None => Err(Error::new(ErrorKind::Other, "a value is neither text nor bytes")),
        }
    }
}

/// serde's own message can quote the value, so only the class and the place are kept.
fn json_error(verb: &str, error: &serde_json::Error) -> Error {
    let fault = if error.is_data() { "it does not fit the type" } else { "it is malformed" };
    let place = match error.line() {
        0 => String::new(),
        line => format!(" at line {line}, column {}", error.column()),
    };
    Error::new(ErrorKind::Json, format!("cannot {verb} a JSON value: {fault}{place}"))
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.as_text().is_some() { "Text" } else { "Data" };
        write!(f, "{kind}({} bytes)", self.as_bytes().len())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self(Content::Text(text))
    }
}

impl From<&String> for Value {
    fn from(text: &String) -> Self {
        text.clone().into()
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<Vec<u8>> for Value {
    fn from(data: Vec<u8>) -> Self {
        Self(Content::Data(data.into()))
    }
}

impl From<&[u8]> for Value {
    fn from(data: &[u8]) -> Self {
        data.to_vec().into()
    }
}

impl<const N: usize> From<&[u8; N]> for Value {
    fn from(data: &[u8; N]) -> Self {
        data.to_vec().into()
    }
}

impl From<&Value> for Value {
    fn from(value: &Value) -> Self {
        value.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn equal_maps_encode_alike() {
        let map = || (0..20).map(|n| (n.to_string(), n)).collect::<HashMap<_, _>>();
        assert_eq!(Value::json(&map()).unwrap(), Value::json(&map()).unwrap());
    }

    #[test]
    fn neither_debug_nor_errors_show_the_value() {
        let value = Value::from("\"hunter2\"");
        let error = value.parse_json::<u32>().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Json);
        assert!(!format!("{value:?} {error} {error:?}").contains("hunter2"));
    }

    #[test]
    fn the_limit_is_one_mebibyte() {
        assert!(Value::from(vec![0; 1 << 20]).into_wire().is_ok());
        let error = Value::from(vec![0; (1 << 20) + 1]).into_wire().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
    }
}
